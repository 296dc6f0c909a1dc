"""One frame, as a method sees it."""

from math import sqrt
from typing import Any

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.problems.base import Problem


class Tick:
    """The objective φ = f + g at time t, evaluated at the prediction x = x_{k|k−1}.

    `problem` is the smooth part f, and `nonsmooth` is g: the set and the l1 term. `h` is the time
    to the next frame and `dt` the time since the last; either may be 0. After a long gap `stale` is
    true, and velocities and histories no longer hold. A method reports through `gap`, `lane`,
    `lane_resets` and `extras`.

    `set_moved` says that the set may differ from the last frame's. Then x is the prediction
    projected on this frame's set, and `charged` is the frame seen from the prediction itself, if
    that lies outside. A method passes each point that it remembers through `recall`.
    """

    __slots__ = (
        *("dt", "gap", "grad_norm", "gradient", "h", "lane", "lane_resets", "loss"),
        *("charged", "extras", "nonsmooth", "problem", "set_moved", "stale", "t", "x"),
    )

    def __init__(
        self,
        problem: Problem,
        nonsmooth: NonsmoothTerm,
        x: Array,
        t: float,
        h: float,
        dt: float,
        stale: bool,
        set_moved: bool = False,
    ) -> None:
        self.problem = problem
        self.nonsmooth = nonsmooth
        self.x = x
        self.t = t
        self.h = h
        self.dt = dt
        self.stale = stale
        self.set_moved = set_moved
        self.charged: Tick | None = None
        value, gradient = problem.value_and_gradient(x)
        self.loss = value + float(nonsmooth.penalty(x)) if nonsmooth.l1 else value
        self.gradient = gradient
        self.grad_norm = sqrt(gradient.dot(gradient))
        self.gap: float | None = None
        self.lane: str | None = None
        self.lane_resets = 0
        self.extras: dict[str, Any] | None = None

    def at(self, x: Array) -> "Tick":
        """The same frame, seen from another point."""
        return Tick(
            self.problem, self.nonsmooth, x, self.t, self.h, self.dt, self.stale, self.set_moved
        )

    def objective(self, x: Array) -> float:
        value = self.problem.value(x)
        return value + float(self.nonsmooth.penalty(x)) if self.nonsmooth.l1 else value

    def objectives(self, points: Array) -> Array:
        values = self.problem.values(points)
        return values + self.nonsmooth.penalty(points) if self.nonsmooth.l1 else values

    def extend(self, points: Array) -> Array:
        """A remembered point, or rows of them, with the entries that x has gained since."""
        if points.shape[-1] == len(self.x):
            return points
        return self.nonsmooth.project(self.problem.extend(points))

    def recall(self, points: Array) -> Array:
        """A remembered feasible point, or rows of them, made feasible for this frame."""
        if points.shape[-1] != len(self.x):
            return self.extend(points)
        return self.nonsmooth.project(points) if self.set_moved else points
