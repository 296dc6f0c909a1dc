"""f(x) = Σ wᵢ ℓ(aᵢᵀx, bᵢ): what least squares and logistic regression share."""

from abc import abstractmethod
from typing import Any

from numpy import diff, ndarray
from numpy.typing import ArrayLike

from tvopt_stream.optim.arrays import Array, Matrix, as_matrix, as_vector, is_dense
from tvopt_stream.optim.errors import WrongShape
from tvopt_stream.optim.linear import check_hessian_fits
from tvopt_stream.optim.problems.base import BatchedProblem


class RowFit(BatchedProblem):
    __slots__ = ("A", "b", "dimension", "weights")

    def __init__(self, A: Matrix, b: Any, weights: ArrayLike | None = None) -> None:
        if not (type(A) is type(b) is ndarray and A.ndim == 2 and b.ndim == 1 and A.size):
            A, b = as_matrix("A", A), as_vector("b", b)
        self.A = A
        self.b = b
        rows, self.dimension = A.shape
        if rows != len(b):
            raise WrongShape(f"A has {rows} rows, but b has {len(b)} entries")
        self.weights = None if weights is None else as_vector("weights", weights)
        if self.weights is not None and len(self.weights) != rows:
            raise WrongShape(f"A has {rows} rows, but there are {len(self.weights)} weights")

    @abstractmethod
    def _losses(self, fitted: Array) -> Array: ...

    @abstractmethod
    def _slopes(self, fitted: Array) -> Array: ...

    @abstractmethod
    def _curvatures(self, fitted: Array) -> Array: ...

    def values(self, points: Array) -> Any:
        return self._weigh(self._losses(self._fit(points))).sum(axis=-1)

    def gradients(self, points: Array) -> Array:
        return self._gradients(self._fit(points))

    def values_and_gradients(self, points: Array) -> tuple[Any, Array]:
        fitted = self._fit(points)
        return self._weigh(self._losses(fitted)).sum(axis=-1), self._gradients(fitted)

    def hessian(self, x: Array) -> Matrix:
        curvatures = self._weigh(self._curvatures(self._fit(x)))
        if is_dense(self.A):
            check_hessian_fits(len(x) ** 2)
            return (self.A.T * curvatures) @ self.A
        weighted = self.A.multiply(curvatures[:, None]).tocsr()
        row_lengths = diff(weighted.indptr).astype(float)
        check_hessian_fits(min(row_lengths.dot(row_lengths), len(x) ** 2))
        return self.A.T @ weighted

    def _fit(self, points: Array) -> Array:
        fitted: Array = self.A.dot(points.T).T
        return fitted

    def _gradients(self, fitted: Array) -> Array:
        gradients: Array = self._weigh(self._slopes(fitted)) @ self.A
        return gradients

    def _weigh(self, terms: Array) -> Array:
        return terms if self.weights is None else terms * self.weights
