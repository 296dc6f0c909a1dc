"""The non-smooth part of the objective: g(x) = l1·‖x‖₁ on a convex set, and ∞ outside it."""

import numpy as np

from tvopt_stream.optim.arrays import Array, norm, soft_threshold
from tvopt_stream.optim.sets.base import ConvexSet


class NonsmoothTerm:
    """A constraint and an l1 term, and the maps that methods need of them.

    `project`, `prox`, `descend` and `penalty` take one point, or one point a row.
    """

    def __init__(
        self, constraint: ConvexSet | None = None, l1: float = 0.0, projection_free: bool = False
    ) -> None:
        self.constraint = constraint
        self.l1 = l1
        self.is_free = constraint is None and not l1
        self.projection_is_costly = constraint is not None and constraint.projection_is_costly
        self.projection_free = projection_free
        """Projections are costly, and the corrector does without: so should the predictor."""

    def fits(self, x: Array) -> bool:
        """Whether x has a length that the set allows."""
        return self.constraint is None or self.constraint.dimension in (None, len(x))

    def penalty(self, points: Array) -> Array:
        penalties: Array = self.l1 * np.abs(points).sum(axis=-1)
        return penalties

    def project(self, points: Array) -> Array:
        return points if self.constraint is None else self.constraint.project(points)

    def prox(self, points: Array, step: float | Array) -> Array:
        """argmin over z of ½‖z − point‖² + step·g(z); `step` may be a column, one a row."""
        constraint, l1 = self.constraint, self.l1
        if constraint is None:
            return soft_threshold(points, step * l1) if l1 else points
        return constraint.prox_l1(points, step * l1) if l1 else constraint.project(points)

    def descend(self, x: Array, gradient: Array, step: float | Array) -> Array:
        """One proximal gradient step."""
        moved = x - step * gradient
        return moved if self.is_free else self.prox(moved, step)

    def subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest subgradient of f + l1·‖x‖₁."""
        if not self.l1:
            return gradient
        return np.where(x == 0, soft_threshold(gradient, self.l1), gradient + self.l1 * np.sign(x))

    def vertex(self, x: Array, gradient: Array) -> tuple[Array, float]:
        """v = argmin ⟨∇f, ·⟩ + g, and the Frank-Wolfe gap ⟨∇f, x − v⟩ + g(x) − g(v)."""
        assert self.constraint is not None
        vertex = self.constraint.vertex(gradient, self.l1)
        gap = float(gradient.dot(x - vertex))
        if self.l1:
            gap += float(self.penalty(x) - self.penalty(vertex))
        return vertex, max(gap, 0.0)

    def stationarity(self, x: Array, gradient: Array) -> float:
        """Zero exactly at a stationary point: ‖x − prox(x − ∇f)‖, or else the Frank-Wolfe gap."""
        if self.projection_free:
            return self.vertex(x, gradient)[1]
        return norm(x - self.prox(x - gradient, 1.0))
