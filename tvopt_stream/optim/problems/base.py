"""What a problem is."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import Array, Matrix
from tvopt_stream.optim.errors import ProblemError, WrongShape


class Problem(ABC):
    """One frame's function. The plural methods take one point a row.

    No method changes its argument, and every gradient is a new array that the caller may keep.
    """

    __slots__ = ()

    dimension: int | None
    """The length of x; None if the problem takes any."""
    has_hessian = False
    is_defined_everywhere = True
    overflows_only_far_out = True
    """At an x of ordinary size, only the frame's own numbers can make f infinite."""

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """A subgradient, where f has a kink."""

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self.value(x), self.gradient(x)

    def values(self, points: Array) -> Array:
        return np.array([self.value(point) for point in points])

    def gradients(self, points: Array) -> Array:
        return np.array([self.gradient(point) for point in points])

    def values_and_gradients(self, points: Array) -> tuple[Array, Array]:
        values, gradients = zip(*map(self.value_and_gradient, points), strict=True)
        return np.array(values), np.array(gradients)

    def hessian(self, x: Array) -> Matrix:
        """∇²f, or a positive semidefinite stand-in where the problem says so."""
        raise ProblemError("the problem has no Hessian")

    def start(self) -> Array:
        """x_{0|−1}, unless the user gives one."""
        if self.dimension is None:
            raise WrongShape("the length of x is unknown: give x0, or the problem a `dimension`")
        return np.zeros(self.dimension)

    def extend(self, points: Array) -> Array:
        """Points of an earlier, smaller problem, with first values for the new entries."""
        raise WrongShape(
            f"this frame has {self.dimension} unknowns, but the tracker's x has {points.shape[-1]}"
        )


class BatchedProblem(Problem):
    """A problem whose formulas hold for one point and for rows of points alike."""

    __slots__ = ()

    @abstractmethod
    def values(self, points: Array) -> Any: ...

    @abstractmethod
    def values_and_gradients(self, points: Array) -> tuple[Any, Array]: ...

    def gradients(self, points: Array) -> Array:
        return self.values_and_gradients(points)[1]

    def value(self, x: Array) -> float:
        return float(self.values(x))

    def gradient(self, x: Array) -> Array:
        return self.gradients(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.values_and_gradients(x)
        return float(value), gradient
