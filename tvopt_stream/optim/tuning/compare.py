"""Differences of the objective that survive a large constant in f.

Where two values agree to rounding, the trapezoid rule takes over:
f(y) − f(x) ≈ ½⟨∇f(x) + ∇f(y), y − x⟩, which is exact for a quadratic.
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.tick import Tick

ROUNDING = 1e-12
"""A difference below this share of the objective has few digits left."""


def excess(there: Tick, here: Tick) -> float:
    """φ(there.x) − φ(here.x), for two views of one frame."""
    difference = there.loss - here.loss
    if abs(difference) < ROUNDING * abs(here.loss):
        return float(_trapezoid(there.x, there.gradient, here))
    return difference


def excesses(points: Array, here: Tick) -> list[float]:
    """φ(point) for each row, less one constant."""
    values = here.objectives(points)
    losses: list[float] = values.tolist()
    blur = ROUNDING * abs(here.loss)
    lowest, highest = here.loss - blur, here.loss + blur
    # One row is usually here.x itself.
    if len([loss for loss in losses if lowest < loss < highest]) > 1:
        values = values - here.loss
        blurred = np.abs(values) < blur
        close = points[blurred]
        values[blurred] = _trapezoid(close, here.problem.gradients(close), here)
        losses = values.tolist()
    return losses


def _trapezoid(points: Array, gradients: Array, here: Tick) -> Array:
    rises = 0.5 * (gradients + here.gradient) * (points - here.x)
    if here.nonsmooth.l1:
        rises += here.nonsmooth.l1 * (np.abs(points) - np.abs(here.x))
    totals: Array = rises.sum(axis=-1)
    return totals
