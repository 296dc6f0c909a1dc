"""The slow correction of the lanes' mix: a wide regression, used as far as it has helped."""

from struct import Struct

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.block import ERROR, WEIGHT
from tvopt_stream.softsensor.columns import FeatureMap
from tvopt_stream.softsensor.ridge import Ridge
from tvopt_stream.softsensor.saved import Mask, Stateful
from tvopt_stream.softsensor.season import MEANS, Season

LARGEST = 12.0
"""The largest correction, in noise levels."""
TAILS = 300.0
"""As Student's degrees of freedom: the refiner learns even from rare, large errors."""
RATE = 0.03
_PACK = Struct(f"{MEANS + 1}d").pack_into


class ResidualModel(Stateful):
    saved = "season _ridge _agreement _power"

    def __init__(self, columns: FeatureMap) -> None:
        self.season = Season()
        self._columns = columns
        self._inputs, self._bytes = columns.row[:ERROR], columns.row.data
        self._offset = 8 * columns.cycle.start
        self._ridge = Ridge(len(self._inputs))
        self._correction = self._agreement = self._power = 0.0

    def refine(self, mix: float, periods: int, level: float) -> float:
        means = self.season.advance(periods)
        _PACK(self._bytes, self._offset, *means, mix - self._columns.targets[0])
        correction, most = float(self._ridge.theta.dot(self._inputs)), LARGEST * level
        if not -most <= correction <= most:
            correction = most if correction > 0 else -most
        self._correction = correction
        agreement, power = self._agreement, self._power
        if agreement <= 0:
            return mix
        # The least-squares share of the correction, over the last thirty rows or so.
        return mix + (correction * agreement / power if agreement < power else correction)

    def observe(self, target: float, mix: float, level: float, trust: float) -> float:
        """Note the target of the row last refined, and return that row's weight."""
        miss, correction = (target - mix) / level, self._correction / level
        weight = trust / (1 + (miss - correction) * (miss - correction) / TAILS)
        if not -6 < miss < 6:
            miss = 6.0 if miss > 0 else -6.0
        self._agreement += RATE * (weight * correction * miss - self._agreement)
        self._power += RATE * (weight * correction * correction - self._power)
        self.season.observe(miss * level, weight * (target - self._columns.targets[0]))
        return weight

    def add(self, rows: Array) -> None:
        if rows[:, WEIGHT].any():
            self._ridge.add(rows[:, : ERROR + 1], np.ascontiguousarray(rows[:, WEIGHT]))

    def solve(self) -> None:
        if self.season.search():
            self._ridge.forget(np.arange(len(self._inputs))[self._columns.cycle])
        self._ridge.solve()

    def forget(self, columns: Mask) -> None:
        self._ridge.forget(np.flatnonzero(columns))
        self._ridge.solve()
