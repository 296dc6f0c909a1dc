"""Any problem, plus ½·l2·‖x‖²."""

import numpy as np

from tvopt_stream.optim.arrays import Array, Matrix
from tvopt_stream.optim.linear import add_to_diagonal
from tvopt_stream.optim.problems.base import Problem


class WithL2(Problem):
    def __init__(self, inner: Problem, l2: float) -> None:
        self._inner = inner
        self._l2 = l2
        self.dimension = inner.dimension
        self.has_hessian = inner.has_hessian
        self.is_defined_everywhere = inner.is_defined_everywhere
        self.overflows_only_far_out = inner.overflows_only_far_out

    def value(self, x: Array) -> float:
        return self._inner.value(x) + float(self._penalty(x))

    def gradient(self, x: Array) -> Array:
        return self._inner.gradient(x) + self._l2 * x

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._inner.value_and_gradient(x)
        return value + float(self._penalty(x)), gradient + self._l2 * x

    def values(self, points: Array) -> Array:
        return self._inner.values(points) + self._penalty(points)

    def gradients(self, points: Array) -> Array:
        return self._inner.gradients(points) + self._l2 * points

    def values_and_gradients(self, points: Array) -> tuple[Array, Array]:
        values, gradients = self._inner.values_and_gradients(points)
        return values + self._penalty(points), gradients + self._l2 * points

    def hessian(self, x: Array) -> Matrix:
        return add_to_diagonal(self._inner.hessian(x), self._l2)

    def start(self) -> Array:
        return self._inner.start()

    def extend(self, points: Array) -> Array:
        return self._inner.extend(points)

    def _penalty(self, points: Array) -> Array:
        penalties: Array = 0.5 * self._l2 * np.einsum("...i,...i", points, points)
        return penalties
