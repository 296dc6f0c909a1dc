"""The slow correction of the lanes' mix: a wide regression, used as far as it has helped."""

import numpy as np

from tvopt_stream.optim.regression.columns import Columns
from tvopt_stream.optim.regression.ridge import Ridge
from tvopt_stream.optim.regression.saved import Mask, Saved
from tvopt_stream.optim.regression.season import Season

LARGEST = 12.0
"""The largest correction, in noise levels."""
TAILS = 300.0
RATE = 0.02


class Refiner(Saved):
    saved = "season _ridge _rows _weights _filled _agreement _power"

    def __init__(self, columns: Columns, block: int) -> None:
        self.season = Season()
        self._columns = columns
        self._cycle = columns.row[columns.cycle]
        self._ridge = Ridge(columns.size - 1)
        self._rows, self._weights = np.zeros((block, columns.size)), np.zeros(block)
        self._filled = 0
        self._correction = self._agreement = self._power = 0.0

    def refine(self, mix: float, periods: int, level: float) -> float:
        row = self._columns.row
        self._cycle[:] = self.season.advance(periods)
        row[-2] = mix - self._columns.targets[0]
        correction, most = float(self._ridge.theta.dot(row)), LARGEST * level
        if not -most <= correction <= most:
            correction = most if correction > 0 else -most
        self._correction = correction
        if self._agreement <= 0:
            return mix
        # The least-squares share of the correction, over the last fifty rows or so.
        return mix + correction * self._agreement / max(self._power, self._agreement)

    def observe(
        self, target: float, mix: float, surprise: float, trust: float, level: float
    ) -> None:
        """Learn from the row last refined, whose error was `surprise` noise levels."""
        columns, error = self._columns, target - mix
        weight = trust / (1 + surprise * surprise / TAILS)
        miss, correction = max(-6.0, min(error / level, 6.0)), self._correction / level
        self._agreement += RATE * (weight * correction * miss - self._agreement)
        self._power += RATE * (weight * correction * correction - self._power)
        self.season.observe(miss * level, weight * (target - columns.targets[0]))
        columns.row[-1] = error
        self._rows[self._filled], self._weights[self._filled] = columns.row, weight
        self._filled += 1
        if self._filled == len(self._weights):
            self._flush()

    def solve(self) -> None:
        self._flush()
        if self.season.search():
            self._ridge.forget(self._columns.cycle)
        self._ridge.solve()

    def forget(self, columns: Mask) -> None:
        self._flush()
        self._ridge.forget(columns)
        self._ridge.solve()

    def doubt(self) -> None:
        self._flush()
        self._ridge.fade(0.3)
        self._agreement = 0.0

    def _flush(self) -> None:
        count, self._filled = self._filled, 0
        if count:
            self._ridge.add(self._rows[:count], self._weights[:count])
