"""The box lower ≤ x ≤ upper.

>>> Box(lower=0, upper=[1, 2]).project(np.array([-3.0, 3.0]))
array([0., 2.])
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tvopt_stream.optim.arrays import SHORT, Array, clip
from tvopt_stream.optim.errors import SettingError
from tvopt_stream.optim.sets.base import ConvexSet


class Box(ConvexSet):
    """The points with lower ≤ x ≤ upper.

    Each bound is one number, or one for each entry of x. Left out, that side is open.
    """

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = np.array(lower, np.float64)
        self.upper = np.array(upper, np.float64)
        shapes = {self.lower.shape, self.upper.shape} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
            raise SettingError("lower", "lower and upper must be numbers, or lists of one length")
        if not np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)):
            raise SettingError("lower", "must be at most upper, or no point is feasible")
        self.dimension = shapes.pop()[0] if shapes else None
        self.is_bounded = bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def project(self, points: Array) -> Array:
        return clip(points, self.lower, self.upper)

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        return self.project(np.where(np.abs(gradient) > l1, np.copysign(np.inf, -gradient), 0.0))

    def contains(self, x: Array) -> bool:
        return bool(np.all((self.lower <= x) & (x <= self.upper)))

    @cached_property
    def _bounds(self) -> frozenset[float]:
        return frozenset(self.lower.ravel().tolist() + self.upper.ravel().tolist())


def may_touch(box: Box, x: Array) -> bool:
    """False only if no entry of x lies on a bound. It is quicker than finding those that do."""
    return len(x) > SHORT or not box._bounds.isdisjoint(x.tolist())
