"""FOA-Min: x_{k+1|k} = x_k − ζh·g/‖g‖, with g = ∇f(x_k; t_k).

It minimises the first-order model of the next frame within ζh of x_k, so ζ should be about the
speed of the optimum. From Iwakiri and Takeda, "Prediction-Correction Algorithm for Time-Varying
Smooth Optimization".

>>> from tvopt_stream import LeastSquares, Tracker
>>> step = Tracker(beta=0.5, zeta=10, period=0.1).step(LeastSquares([[1.0]], [8.0]))
>>> step.corrected, step.x
(array([4.]), array([5.]))
"""

from math import inf, nan, sqrt

from tvopt_stream.optim.arrays import EPSILON, Array, norm
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

ROUNDING = 64 * EPSILON
"""What rounding leaves of a gradient, as a share of the terms that were summed for it."""
SUSPECT = 1e-6
"""A correction that shrinks the gradient by this factor may have solved the frame exactly."""


def advance_by(
    nonsmooth: NonsmoothTerm, x: Array, gradient: Array, slope: float, length: float
) -> Array:
    """FOA-Min's move: the feasible point that at most `length` down the slope reaches.

    `slope` is the length of the shortest subgradient, and is not 0.
    """
    if nonsmooth.is_free:
        moved = gradient * (-length / slope)
        moved += x
        return moved
    if nonsmooth.projection_free:
        direction = nonsmooth.vertex(x, gradient)[0] - x
        distance = norm(direction)
        return x + direction * (length / distance if distance > length else 1.0)
    return nonsmooth.descend(x, gradient, length / slope)


def is_rounding(tick: Tick, corrected: Array, slope: float, small: float = SUSPECT) -> bool:
    """Whether a gradient of size `slope` at the corrected point is only rounding error.

    Rounding x alone changes ∇f by about ε·L·‖x‖, so this measures the curvature L near x. No
    fixed threshold would do, since f may have any units: `small` only says when to look.
    """
    if slope > SUSPECT * tick.grad_norm and slope > small:
        return False
    size = max(norm(corrected), norm(tick.x))
    nearby = tick.problem.gradient(corrected * (1 - SUSPECT))
    return slope <= ROUNDING * max(tick.grad_norm, norm(nearby) / SUSPECT if size else 0.0)


class FoaMin:
    def __init__(self, settings: Settings) -> None:
        self._zeta = settings.zeta or 0.0
        # A stable β is about 1/L, so a tiny one tells of large units.
        self._small = max(SUSPECT, 1e-9 / (settings.beta or 1.0))

    def predict(self, tick: Tick, corrected: Array, memory: Memory) -> tuple[Array, Memory]:
        length, nonsmooth = self._zeta * tick.h, tick.nonsmooth
        if not length:
            return corrected, memory
        gradient = tick.problem.gradient(corrected)
        steepest = nonsmooth.subgradient(corrected, gradient) if nonsmooth.l1 else gradient
        slope = sqrt(steepest.dot(steepest))
        if not slope < inf:
            return corrected * nan, memory
        if is_rounding(tick, corrected, slope, self._small):
            return corrected, memory
        return advance_by(nonsmooth, corrected, gradient, slope, length), memory
