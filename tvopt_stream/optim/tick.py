"""One frame, as a method sees it."""

from math import sqrt

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.problems.base import Problem


class Tick:
    """The objective φ = f + g at time t, evaluated at the prediction x = x_{k|k−1}.

    `problem` is the smooth part f, and `region` is g: the set and the l1 term. `h` is the time to
    the next frame and `dt` the time since the last; either may be 0. After a long gap `stale` is
    true, and velocities and histories no longer hold. A method reports through `gap`, `lane` and
    `lane_resets`.
    """

    __slots__ = (
        *("dt", "gap", "grad_norm", "gradient", "h", "lane", "lane_resets", "loss"),
        *("problem", "region", "stale", "t", "x"),
    )

    def __init__(
        self,
        problem: Problem,
        region: NonsmoothTerm,
        x: Array,
        t: float,
        h: float,
        dt: float,
        stale: bool,
    ) -> None:
        self.problem = problem
        self.region = region
        self.x = x
        self.t = t
        self.h = h
        self.dt = dt
        self.stale = stale
        value, gradient = problem.value_and_gradient(x)
        self.loss = value + float(region.penalty(x)) if region.l1 else value
        self.gradient = gradient
        self.grad_norm = sqrt(gradient.dot(gradient))
        self.gap: float | None = None
        self.lane: str | None = None
        self.lane_resets = 0

    def at(self, x: Array) -> "Tick":
        """The same frame, seen from another point."""
        return Tick(self.problem, self.region, x, self.t, self.h, self.dt, self.stale)

    def objective(self, x: Array) -> float:
        value = self.problem.value(x)
        return value + float(self.region.penalty(x)) if self.region.l1 else value

    def objectives(self, points: Array) -> Array:
        values = self.problem.values(points)
        return values + self.region.penalty(points) if self.region.l1 else values

    def extend(self, points: Array) -> Array:
        """A remembered point, or rows of them, with the entries that x has gained since."""
        if points.shape[-1] == len(self.x):
            return points
        return self.region.project(self.problem.extend(points))
