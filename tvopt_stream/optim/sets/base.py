"""What a constraint is."""

from abc import ABC, abstractmethod

import numpy as np

from tvopt_stream.optim.arrays import Array, soft_threshold

DYKSTRA_ITERATIONS = 100
"""Bounds the work of one proximal map. Its result is feasible after any number of them."""


class ConvexSet(ABC):
    """A closed convex set. Only `project` is required; Frank-Wolfe also needs `vertex`.

    `project` and `prox_l1` take one point, or one point a row.
    """

    dimension: int | None = None
    """The length of x, if the set fixes it."""
    is_bounded = True
    projection_is_costly = False
    vertex_takes_l1 = True

    @abstractmethod
    def project(self, points: Array) -> Array:
        """The nearest point of the set."""

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        """The point v of the set that minimises ⟨gradient, v⟩ + l1·‖v‖₁."""
        raise NotImplementedError

    def prox_l1(self, points: Array, weight: float | Array) -> Array:
        """The point z of the set that minimises ½‖z − point‖² + weight·‖z‖₁.

        Shrinking and then projecting is exact for a box, and for any set that no change of sign
        alters.
        """
        return self.project(soft_threshold(points, weight))

    def _alternate_with_l1(self, points: Array, weight: float | Array, tolerance: float) -> Array:
        """`prox_l1` for any set: the two maps alternate (Bauschke and Combettes's Dykstra-like)."""
        excess = np.zeros_like(points)
        for _ in range(DYKSTRA_ITERATIONS):
            sparse = soft_threshold(points - excess, weight)
            feasible = self.project(sparse + excess)
            excess += sparse - feasible
            if not np.abs(sparse - feasible).max() > tolerance:
                break
        return feasible

    def contains(self, x: Array) -> bool:
        """Whether x is in the set, up to rounding."""
        return bool(np.abs(self.project(x) - x).max() <= 1e-11 * np.abs(x).max())
