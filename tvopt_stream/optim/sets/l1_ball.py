"""The ball ‖x‖₁ ≤ radius, whose vertices have one entry that is not zero.

>>> L1Ball(radius=1).project(np.array([1.0, -0.5]))
array([ 0.75, -0.25])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import check_positive
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.simplex import project_on_simplex


class L1Ball(ConvexSet):
    """The points whose absolute values add up to at most `radius`."""

    def __init__(self, radius: float) -> None:
        self.radius = check_positive("radius", radius)

    def project(self, points: Array) -> Array:
        sizes = np.abs(points)
        inside = sizes.sum(axis=-1, keepdims=True) <= self.radius
        if inside.all():
            return points
        return np.where(inside, points, np.copysign(project_on_simplex(sizes, self.radius), points))

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        vertex = np.zeros_like(gradient)
        steepest = np.abs(gradient).argmax()
        if abs(gradient[steepest]) > l1:
            vertex[steepest] = np.copysign(self.radius, -gradient[steepest])
        return vertex
