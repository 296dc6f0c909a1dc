"""A model's cost with a Hessian that Newton's method and the second-order predictors can use."""

import numpy as np

from tvopt_stream.modelling.instance import Instance
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.problems.base import Problem


def with_upward_curvature(instance: Instance) -> Problem:
    return instance if instance.compiled.traits.is_convex else _Mirrored(instance)


class _Mirrored(Problem):
    """Negative curvature is mirrored, so that a step leads away from a saddle and not to it."""

    __slots__ = ("_instance", "dimension")

    has_hessian = True
    is_defined_everywhere = False

    def __init__(self, instance: Instance) -> None:
        self._instance, self.dimension = instance, instance.dimension

    def value(self, x: Array) -> float:
        return self._instance.value(x)

    def gradient(self, x: Array) -> Array:
        return self._instance.gradient(x)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self._instance.value_and_gradient(x)

    def hessian(self, x: Array) -> Array:
        hessian = self._instance.hessian(x)
        if not np.isfinite(hessian).all():
            return hessian
        curvatures, axes = np.linalg.eigh(hessian)
        return hessian if curvatures[0] >= 0 else (axes * np.abs(curvatures)) @ axes.T
