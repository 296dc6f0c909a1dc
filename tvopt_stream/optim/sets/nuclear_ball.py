"""The matrices whose singular values add up to at most `radius`: a convex stand-in for low rank.

The vertex needs only the leading singular pair, where the projection needs a whole SVD.

>>> NuclearBall(radius=1, shape=(2, 2)).project(np.array([3.0, 0.0, 0.0, 1.0]))
array([1., 0., 0., 0.])
"""

from collections.abc import Sequence

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import SettingError, check_positive
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.simplex import project_on_simplex


class NuclearBall(ConvexSet):
    """The matrices whose singular values add up to at most `radius`.

    x holds a matrix of the given `shape`, row after row.
    """

    projection_is_costly = True
    vertex_takes_l1 = False

    def __init__(self, radius: float, shape: Sequence[int]) -> None:
        self.radius = check_positive("radius", radius)
        if len(shape) != 2 or min(shape) < 1:
            raise SettingError("shape", "must be [rows, columns]")
        self.shape = (int(shape[0]), int(shape[1]))
        self.dimension = self.shape[0] * self.shape[1]

    def project(self, points: Array) -> Array:
        if points.ndim > 1:
            return np.array([self.project(point) for point in points])
        if not np.isfinite(points).all():
            return points
        left, values, right = np.linalg.svd(points.reshape(self.shape), full_matrices=False)
        if values.sum() <= self.radius:
            return points
        projected: Array = ((left * project_on_simplex(values, self.radius)) @ right).ravel()
        return projected

    def prox_l1(self, points: Array, weight: float | Array) -> Array:
        return self._alternate_with_l1(points, weight, 1e-10 * self.radius)

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        largest = np.abs(gradient).max()
        if not 0 < largest < np.inf:
            return np.zeros_like(gradient)
        matrix = (gradient / largest).reshape(self.shape)
        is_wide = self.shape[0] < self.shape[1]
        tall = matrix.T if is_wide else matrix
        right = _leading_eigenvector(tall.T @ tall)
        left = tall @ right
        vertex = np.outer(left * (-self.radius / np.linalg.norm(left)), right)
        return (vertex.T if is_wide else vertex).ravel()


def _leading_eigenvector(gram: Array) -> Array:
    from scipy.linalg import eigh

    last = len(gram) - 1
    vector: Array = eigh(gram, subset_by_index=(last, last), driver="evx")[1][:, 0]
    return vector
