"""What a constraint is."""

from abc import ABC, abstractmethod

import numpy as np

from tvopt_stream.optim.arrays import Array, soft_threshold


class ConvexSet(ABC):
    """`project` and `prox_l1` take one point, or one point a row."""

    dimension: int | None = None
    """The length of x, if the set fixes it."""
    is_bounded = True
    projection_is_costly = False
    vertex_takes_l1 = True

    @abstractmethod
    def project(self, points: Array) -> Array:
        """The nearest point of the set."""

    @abstractmethod
    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        """The point v of the set that minimises ⟨gradient, v⟩ + l1·‖v‖₁."""

    def prox_l1(self, points: Array, weight: float | Array) -> Array:
        """The point z of the set that minimises ½‖z − point‖² + weight·‖z‖₁.

        Shrinking and then projecting is exact for a box, and for any set that no change of sign
        alters.
        """
        return self.project(soft_threshold(points, weight))

    def contains(self, x: Array) -> bool:
        """Whether x is in the set, up to rounding."""
        return bool(np.abs(self.project(x) - x).max() <= 1e-11 * np.abs(x).max())
