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

LARGEST_COMPARED = 32
"""Up to this size, comparing Q with its transpose takes less time than one gradient."""
_HALVES = [np.full(size, 0.5) for size in range(LARGEST_COMPARED + 1)]
"""By size. A product with one of these sums and halves in a single call."""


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


def simplified(problem: Quadratic) -> Quadratic:
    """The same function in half the operations, if Q is now symmetric. It rounds differently."""
    Q = problem.Q
    is_small = type(Q) is np.ndarray and len(Q) <= LARGEST_COMPARED
    if not (is_small and Q.dtype is problem.c.dtype and Q.tobytes() == Q.tobytes("F")):
        return problem
    twin = _Symmetric.__new__(_Symmetric)
    twin.Q, twin.c, twin.dimension = Q, problem.c, problem.dimension
    return twin


class _Symmetric(Quadratic):
    __slots__ = ()

    def values(self, points: Array) -> Any:
        return (points * points.dot(self.Q)).dot(_HALVES[len(self.c)]) + points.dot(self.c)

    def gradients(self, points: Array) -> Array:
        gradients: Array = points.dot(self.Q) + self.c
        return gradients

    def hessian(self, x: Array) -> Matrix:
        return self.Q
