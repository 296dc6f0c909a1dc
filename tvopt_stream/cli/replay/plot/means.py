"""Curves of any length in bounded memory: the means over runs of equal length."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from tvopt_stream.optim.arrays import Array

Values = Iterable[tuple[Hashable, float | None]]


class Means:
    """Each point is the mean of `stride` rows. When the points are used up, the stride doubles."""

    def __init__(self, points: int = 1000) -> None:
        self.stride = 1
        self.rows = 0
        self._points = points
        self._totals: dict[Hashable, tuple[list[float], list[int]]] = {}

    def add(self, t: float, values: Values) -> None:
        if self.rows == self._points * self.stride:
            self._halve()
        point = self.rows // self.stride
        self.rows += 1
        for name, value in (("t", t), *values):
            if value is not None and math.isfinite(value):
                if name not in self._totals:
                    self._totals[name] = [0.0] * self._points, [0] * self._points
                sums, counts = self._totals[name]
                sums[point] += value
                counts[point] += 1

    def __contains__(self, name: Hashable) -> bool:
        return name in self._totals

    def __getitem__(self, name: Hashable) -> Array:
        """NaN where no row had the value."""
        used = math.ceil(self.rows / self.stride)
        if name not in self._totals:
            return np.full(used, np.nan)
        sums, counts = np.array(self._totals[name])[:, :used]
        means: Array = sums / np.where(counts > 0, counts, np.nan)
        return means

    def _halve(self) -> None:
        self.stride *= 2
        for totals in self._totals.values():
            for column in totals:
                pairs = [a + b for a, b in zip(column[::2], column[1::2], strict=True)]
                column[:] = pairs + [0] * len(pairs)  # type: ignore[assignment]
