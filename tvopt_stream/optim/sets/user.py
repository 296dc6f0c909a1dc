"""A set written by the user: any object with `project(x)`."""

from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import SettingError, WrongShape
from tvopt_stream.optim.sets.base import ConvexSet


class UserSet(ConvexSet):
    """Hands the user's code a copy of one point at a time, and checks what comes back."""

    def __init__(self, source: Any) -> None:
        if not callable(getattr(source, "project", None)):
            raise SettingError(
                "constraint", "must be a set, such as Box(lower=-1, upper=1), or have project(x)"
            )
        self._source = source
        self.dimension = getattr(source, "dimension", None)

    def project(self, points: Array) -> Array:
        if points.ndim > 1:
            return np.array([self.project(point) for point in points])
        if not np.isfinite(points).all():
            return points  # A lane has diverged, which the caller will see.
        projected = np.array(self._source.project(points.copy()), np.float64)
        if projected.shape != points.shape:
            raise WrongShape(f"project(x) must have shape {points.shape}, not {projected.shape}")
        return projected

    def prox_l1(self, points: Array, weight: float | Array) -> Array:
        return self._alternate_with_l1(points, weight, 1e-10 * float(np.abs(points).max()))
