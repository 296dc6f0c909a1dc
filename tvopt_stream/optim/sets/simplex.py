"""The simplex x ≥ 0, Σx = total. The projection sorts (Held, Wolfe and Crowder, 1974).

>>> Simplex().project(np.array([1.0, 0.5, -2.0]))
array([0.75, 0.25, 0.  ])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import check_positive
from tvopt_stream.optim.sets.base import ConvexSet


def project_on_simplex(points: Array, total: float) -> Array:
    # Measured from the largest entry, so that `total` is not lost to rounding beside huge ones.
    shifted = points - points.max(axis=-1, keepdims=True)
    sums = np.sort(shifted, axis=-1)[..., ::-1].cumsum(axis=-1)
    level = ((sums - total) / np.arange(1, points.shape[-1] + 1)).max(axis=-1, keepdims=True)
    projected: Array = np.maximum(shifted - level, 0.0)
    return projected


class Simplex(ConvexSet):
    """Shares that are never negative and add up to `total`. ‖x‖₁ is constant on it."""

    def __init__(self, total: float = 1.0) -> None:
        self.total = check_positive("total", total)

    def project(self, points: Array) -> Array:
        return project_on_simplex(points, self.total)

    def prox_l1(self, points: Array, weight: float | Array) -> Array:
        return self.project(points)

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        vertex = np.zeros_like(gradient)
        vertex[gradient.argmin()] = self.total
        return vertex
