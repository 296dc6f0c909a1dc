"""The PyPI package tvopt on the frames of a `Drift`, at its best in hindsight."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from tvopt import costs, prediction, solvers

from benchmarks.support.drift import Drift

ORDERS = (None, 1, 2, 3, 4, 5, 6)
"""Of extrapolation; None is the Taylor predictor."""
EFFORTS = ((1.0, 1), (0.5, 1), (1.0, 4), (1.0, None))
"""The step as a share of 1/L, and the gradient steps on each predicted frame; None solves it."""


def best_of_tvopt(drift: Drift) -> tuple[float, str]:
    """The least mean gap, and the settings that gave it."""
    hessian = drift.A.T @ drift.A
    frames = [costs.Quadratic(hessian, -(b @ drift.A)[:, None]) for b in drift.measured]
    stream = costs.DiscreteDynamicCost(frames)
    results = []
    for order, (share, steps) in product(ORDERS, EFFORTS):
        with np.errstate(all="ignore"):
            points = np.array(list(_predictions(drift, stream, order, share * drift.beta, steps)))
            gap = drift.mean_gap(points)
        predictor = f"extrapolation {order}" if order else "Taylor"
        effort = f"{steps} × {share}/L" if steps else "solved"
        results.append((gap if np.isfinite(gap) else np.inf, f"{predictor}, {effort}"))
    return min(results)


def _predictions(
    drift: Drift, stream: costs.Cost, order: int | None, step: float, steps: int | None
) -> Iterator[np.ndarray]:
    if order:
        predicted = prediction.ExtrapolationPrediction(stream, order)
    else:
        predicted = prediction.TaylorPrediction(stream)
    x = drift.start[:, None]
    for k in range(len(drift.measured)):
        x = solvers.gradient({"f": stream.sample(k)}, step, x_0=x, num_iter=1)
        if order:
            predicted.update(k)
        elif k:
            predicted.update(k, x)
        else:
            yield x.ravel()
            continue
        if steps:
            x = solvers.gradient({"f": predicted}, step, x_0=x, num_iter=steps)
        else:
            x = x - np.linalg.solve(predicted.hessian(x), predicted.gradient(x))
        yield x.ravel()
