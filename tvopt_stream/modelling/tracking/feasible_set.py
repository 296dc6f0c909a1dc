"""One frame's constraints as a convex set, so that the methods of `optim` can run on a model."""

import numpy as np

from tvopt_stream.modelling.instance import Instance
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError
from tvopt_stream.optim.sets.base import ConvexSet


class NoProjection(ProblemError):
    """The constraints have no common point, or the point to project is not finite."""


class Unbounded(ProblemError):
    pass


class FeasibleSet(ConvexSet):
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.dimension = instance.dimension

    def project(self, points: Array) -> Array:
        if points.ndim > 1:
            return np.array([self.project(point) for point in points])
        # Checking is far cheaper than a quadratic program.
        if self._instance.violation(points) <= 0:
            return points
        if (nearest := self._instance.project(points)) is None:
            raise NoProjection("the constraints have no common point")
        return nearest.copy()

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        if (vertex := self._instance.vertex(gradient)) is None:
            raise Unbounded(
                "frank-wolfe needs constraints that bound every variable, and this frame's do not; "
                'add bounds, or use corrector = "gradient"'
            )
        return vertex.copy()
