"""The frame of the `localization` kind."""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.problems.localization import Localization


class Ranging(Localization):
    """Ranges that are measurements, so that `auto` estimates where the tag is and how surely.

    With `height`, x holds the first two coordinates alone. With `differences`, the ranges are all
    off by one unknown number, as times of arrival are, and residuals count from their mean.
    """

    dimension: int

    def __init__(
        self,
        anchors: Array,
        ranges: Array,
        loss: str = "squared",
        scale: float = 1.0,
        height: float | None = None,
        differences: bool = False,
    ) -> None:
        super().__init__(anchors, ranges, loss, scale)
        self.differences = differences
        if height is not None:
            self._anchors, self.dimension = anchors - (0.0, 0.0, height), 2

    @property
    def measurements(self) -> tuple[Array, Array]:
        """The anchors, with z counted from a given height, and the ranges."""
        return self._anchors, self._ranges

    def start(self) -> Array:
        start: Array = self._anchors.mean(axis=0) if self.differences else super().start()
        return np.array(start[: self.dimension])

    def _residuals(self, points: Array) -> tuple[Array, Array]:
        residuals, bearings = Localization._residuals(self, points)
        if self.differences:
            residuals = residuals - residuals.mean(axis=-1, keepdims=True)
            bearings = bearings - bearings.mean(axis=-2, keepdims=True)
        return residuals, bearings
