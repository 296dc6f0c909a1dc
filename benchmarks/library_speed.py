"""The cost of a library tick, as ratios in one run: `python -m benchmarks.library_speed`."""

import argparse
import os
import statistics
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import sparse

from tvopt_stream import Factorization, LeastSquares, Tracker

BETA, ZETA, H = 0.1, 2.5, 0.1
Run = Callable[[], object]


def medians(runs: dict[str, Run], ticks: int, repeats: int) -> dict[str, float]:
    """CPU seconds a tick, over interleaved repeats that follow one to warm up."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, run in runs.items():
            start = time.process_time()
            run()
            times[name].append((time.process_time() - start) / ticks)
    return {name: statistics.median(found[1:]) for name, found in times.items()}


def report(case: str, ours: float, baseline: str, theirs: float) -> None:
    ratio = ours / theirs
    print(f"{case}: {ours * 1e6:,.1f} µs; {baseline}: {theirs * 1e6:,.1f} µs; ratio {ratio:.2f}")


def track(A, frames):
    tracker = Tracker(method="foa-min", beta=BETA, zeta=ZETA, period=H)
    for b in frames:
        step = tracker.step(LeastSquares(A, b))
    return step.x, step.loss, step.grad_norm


def bare_loop(A, frames):
    x = np.zeros(A.shape[1])
    for b in frames:
        residuals = A @ x - b
        gradient = A.T @ residuals
        loss, grad_norm = 0.5 * (residuals @ residuals), np.linalg.norm(gradient)
        x = x - BETA * gradient
        gradient = A.T @ (A @ x - b)
        x = x - ZETA * H / np.linalg.norm(gradient) * gradient
    return x, loss, grad_norm


def tvopt_runs(A, frames, reports: bool) -> dict[str, Run]:
    """One correction and one prediction step, its fewest, in each way that tvopt offers.

    With `reports` it also works out the loss and the gradient norm, as our tick always does.
    """
    from tvopt import costs, prediction, sets, solvers

    columns, gram = [b[:, None] for b in frames], A.T @ A

    class Handwritten(costs.Cost):
        def __init__(self):
            super().__init__(sets.R(A.shape[1], 1), sets.T(1, t_max=len(frames)))
            self.smooth = 2

        def function(self, x, t):
            residuals = A @ x - columns[int(t)]
            return 0.5 * np.vdot(residuals, residuals)

        def gradient(self, x, t):
            return A.T @ (A @ x - columns[int(t)])

    def quadratics():
        return costs.DiscreteDynamicCost([costs.Quadratic(gram, -A.T @ b) for b in frames], 1)

    def run(moving, is_taylor=False):
        predictor = (
            prediction.TaylorPrediction(moving)
            if is_taylor
            else prediction.ExtrapolationPrediction(moving, 2)
        )
        x = np.zeros(moving.dom.shape)
        for t in range(len(frames)):
            frame = moving.sample(t)
            if reports:
                frame.function(x), np.linalg.norm(frame.gradient(x))
            x = solvers.gradient({"f": frame}, BETA, x_0=x, num_iter=1)
            predictor.update(t, x) if is_taylor else predictor.update(t)
            x = solvers.gradient({"f": predictor}, BETA, x_0=x, num_iter=1)

    suffix = "" if reports else ", no loss or gradient norm"
    return {
        f"tvopt (extrapolation, handwritten cost{suffix})": lambda: run(Handwritten()),
        f"tvopt (extrapolation, its Quadratic{suffix})": lambda: run(quadratics()),
        f"tvopt (Taylor, its Quadratic{suffix})": lambda: run(quadratics(), is_taylor=True),
    }


def small(repeats: int) -> None:
    rng = np.random.default_rng(0)
    A = np.eye(10) + 0.1 * rng.standard_normal((10, 10))
    frames = list(10 * np.sin(H * np.arange(200)[:, None] / 2 + np.arange(10)))
    np.testing.assert_allclose(np.hstack(track(A, frames)), np.hstack(bare_loop(A, frames)))
    same_job, x_only = tvopt_runs(A, frames, reports=True), tvopt_runs(A, frames, reports=False)
    runs = {"ours": lambda: track(A, frames), "bare": lambda: bare_loop(A, frames)}
    cost = medians(runs | same_job | x_only, len(frames), 10 * repeats)
    report("d = 10", cost["ours"], "bare numpy loop", cost["bare"])
    for peer in [*sorted(same_job, key=cost.get), min(x_only, key=cost.get)]:
        report("d = 10", cost["ours"], peer, cost[peer])


def large(repeats: int, size: int = 10**6) -> None:
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(size, dtype=np.int32), 5)
    scattered = (
        rng.normal(0, 0.2, len(rows)),
        (rows, rng.integers(size, size=len(rows), dtype="i4")),
    )
    matrices = {
        "5 random entries a row": sparse.csr_array(scattered, (size, size)),
        "tridiagonal": sparse.diags([0.2, 1.0, 0.2], [-1, 0, 1], (size, size), format="csr"),
    }
    frames, x = list(rng.standard_normal((8, size))), rng.standard_normal(size)
    for name, A in matrices.items():
        tracker = Tracker(method="foa-min", beta=BETA, zeta=ZETA, period=H)

        def ticks(A=A, tracker=tracker):
            for b in frames:
                tracker.step(LeastSquares(A, b))

        def gradients(A=A):
            for b in frames * 2:
                A.T @ (A @ x - b)

        cost = medians({"ours": ticks, "gradients": gradients}, len(frames), repeats)
        report(f"d = 10⁶, {name}", cost["ours"], "two gradients", cost["gradients"])


def windows(repeats: int, usual: int = 5000, ticks: int = 20) -> None:
    """Users and items grow with the window, as they do in real ratings."""
    rng = np.random.default_rng(0)

    def prepared(window: int) -> Run:
        count = window + 100 * ticks
        users, items = (
            rng.integers(window // 100, size=count),
            rng.integers(window // 4, size=count),
        )
        ratings = list(zip(users.tolist(), items.tolist(), rng.uniform(1, 5, count), strict=True))
        full = Factorization(window=window).with_ratings(ratings[:window])

        def run():
            problem, tracker = full, Tracker(beta=20, zeta=1)
            for first in range(window, count, 100):
                problem = problem.with_ratings(ratings[first : first + 100])
                tracker.step(problem)

        return run

    cost = medians({"usual": prepared(usual), "tenfold": prepared(10 * usual)}, ticks, repeats)
    report("factorization, window 50,000", cost["tenfold"], "window 5,000", cost["usual"])


def main() -> None:
    cases = {"small": small, "large": large, "windows": windows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=cases)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    for name, case in cases.items():
        if arguments.only in (None, name):
            case(arguments.repeats)


if __name__ == "__main__":
    main()
