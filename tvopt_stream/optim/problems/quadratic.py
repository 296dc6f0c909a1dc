"""f(x) = ½xᵀQx + cᵀx.

>>> Quadratic([[2, 0], [0, 2]], [-2, 0]).value_and_gradient(np.array([1.0, 1.0]))
(0.0, array([0., 2.]))
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvopt_stream.optim.arrays import Array, Matrix, as_matrix, as_vector
from tvopt_stream.optim.errors import WrongShape
from tvopt_stream.optim.problems.base import BatchedProblem


class Quadratic(BatchedProblem):
    """The problem f(x) = ½xᵀQx + cᵀx.

    `Q` is an array or a SciPy sparse matrix, is not copied, and need not be symmetric.
    """

    __slots__ = ("Q", "c", "dimension")

    has_hessian = True

    def __init__(self, Q: Matrix, c: ArrayLike) -> None:
        self.Q = as_matrix("Q", Q)
        self.c = as_vector("c", c)
        self.dimension = size = len(self.c)
        if self.Q.shape != (size, size):
            rows, columns = self.Q.shape
            raise WrongShape(
                f"c has {size} entries, so Q must be {size} × {size}, not {rows} × {columns}"
            )

    def values(self, points: Array) -> Any:
        return np.vecdot(points, 0.5 * self.Q.dot(points.T).T + self.c)

    def gradients(self, points: Array) -> Array:
        gradients: Array = 0.5 * (self.Q.dot(points.T) + self.Q.T.dot(points.T)).T + self.c
        return gradients

    def values_and_gradients(self, points: Array) -> tuple[Any, Array]:
        gradients = self.gradients(points)
        return 0.5 * np.vecdot(points, gradients + self.c), gradients

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = self.gradients(x)
        return 0.5 * float(x.dot(gradient + self.c)), gradient

    def hessian(self, x: Array) -> Matrix:
        return 0.5 * (self.Q + self.Q.T)
