"""f(x) = ½‖Ax − b‖², or Σ ρ(aᵢᵀx − bᵢ) with a robust loss ρ.

>>> LeastSquares([[1, 0], [0, 2]], [1, 2]).value_and_gradient(np.zeros(2))
(2.5, array([-1., -4.]))
"""

from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from tvopt_stream.optim.arrays import Array, Matrix
from tvopt_stream.optim.errors import NotFinite
from tvopt_stream.optim.linear import check_hessian_fits
from tvopt_stream.optim.problems.losses import SQUARED, find_loss
from tvopt_stream.optim.problems.row_fit import RowFit


class LeastSquares(RowFit):
    """The problem f(x) = ½‖Ax − b‖², or a robust loss of the residuals Ax − b.

    `A` is an array or a SciPy sparse matrix, and is not copied. `weights` has one a row.

    `loss` is "squared", "huber", "absolute", "geman_mcclure" or "welsch", and `scale` is the
    residual at which a robust loss starts to discount a row.
    """

    __slots__ = ("_is_plain", "_loss", "_scale")

    def __init__(
        self,
        A: Matrix,
        b: ArrayLike,
        loss: str = "squared",
        scale: float = 1.0,
        weights: ArrayLike | None = None,
    ) -> None:
        RowFit.__init__(self, A, b, weights)
        self._scale = scale
        if loss == "squared":
            self._loss, self._is_plain = SQUARED, weights is None
            return
        self._loss, self._is_plain = find_loss(loss, scale), False
        if not np.isfinite(self.b).all():
            raise NotFinite("b is not finite")

    @property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return self._loss.weight is not None

    # The plain case is the daemon's hot path: as few numpy calls and temporaries as can be.

    def gradient(self, x: Array) -> Array:
        if not self._is_plain:
            return self.gradients(x)
        A = self.A
        residuals = A.dot(x)
        residuals -= self.b
        gradient: Array = residuals.dot(A) if type(A) is ndarray else residuals @ A
        return gradient

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self._is_plain:
            return super().value_and_gradient(x)
        A = self.A
        residuals = A.dot(x)
        residuals -= self.b
        gradient = residuals.dot(A) if type(A) is ndarray else residuals @ A
        return 0.5 * float(residuals.dot(residuals)), gradient

    def value(self, x: Array) -> float:
        if not self._is_plain:
            return super().value(x)
        residuals = self.A.dot(x)
        residuals -= self.b
        return 0.5 * float(residuals.dot(residuals))

    def values(self, points: Array) -> Any:
        if not (self._is_plain and type(self.A) is ndarray):
            return super().values(points)
        residuals = points.dot(self.A.T)
        residuals -= self.b
        return 0.5 * np.vecdot(residuals, residuals)

    def hessian(self, x: Array) -> Matrix:
        A = self.A
        if not (self._is_plain and type(A) is ndarray and A.dtype is x.dtype):
            return super().hessian(x)
        check_hessian_fits(len(x) ** 2)
        return A.T.dot(A)

    def _losses(self, fitted: Array) -> Array:
        return self._loss.value(fitted - self.b, self._scale)

    def _slopes(self, fitted: Array) -> Array:
        return self._loss.slope(fitted - self.b, self._scale)

    def _curvatures(self, fitted: Array) -> Array:
        assert self._loss.weight is not None
        return self._loss.weight(fitted - self.b, self._scale)
