"""The ball ‖x‖₂ ≤ radius.

>>> L2Ball(radius=5).project(np.array([6.0, 8.0]))
array([3., 4.])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array, norm, soft_threshold
from tvopt_stream.optim.errors import check_positive
from tvopt_stream.optim.sets.base import ConvexSet


class L2Ball(ConvexSet):
    """The points within `radius` of the origin."""

    def __init__(self, radius: float) -> None:
        self.radius = check_positive("radius", radius)

    def project(self, points: Array) -> Array:
        if points.ndim == 1:
            length = norm(points)
            return points if length <= self.radius else points * (self.radius / length)
        lengths = np.linalg.norm(points, axis=-1, keepdims=True)
        projected: Array = points * (self.radius / np.maximum(lengths, self.radius))
        return projected

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        slope = soft_threshold(gradient, l1) if l1 else gradient
        length = norm(slope)
        return slope * (-self.radius / length) if length else np.zeros_like(gradient)
