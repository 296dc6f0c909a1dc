"""Past readings of the features as inputs, at lags that are given or found.

To find a dead time, the model's errors are correlated with every feature at every lag. A smooth
feature smears that correlation c over many lags. Taking the feature for an AR(1) process with
coefficient a, its inverse covariance is tridiagonal, so (1 + a²) c_k − a (c_{k−1} + c_{k+1}) is
in proportion to the coefficient that lag k would get, and peaks at the true lag.
"""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.saved import Mask, Stateful
from tvopt_stream.softsensor.scales import Scales

SLOTS = 4
REACH = 64
SIGNIFICANT = 5.5
SPARE_ROWS = 16


class Delays(Stateful):
    saved = "features lags used _offsets _history _newest _products _sum _squares"

    def __init__(self, features: int, lags: tuple[int, ...] | None) -> None:
        self.searching = lags is None and features > 0
        given = lags or ()
        self.features = np.tile(np.arange(features), len(given))
        self.lags = np.repeat(np.array(given, dtype=np.int64), features)
        """The feature and the lag of each slot; lag 0 marks an empty slot."""
        self.used = bool(given)
        if self.searching:
            self.features, self.lags = np.zeros((2, SLOTS), dtype=np.int64)
        self._offsets = self.lags * features + self.features
        self._depth = REACH + 2 if self.searching else max(given, default=0) + 1
        # The newest row comes first, so that the last `_depth` rows are always one slice.
        self._history = np.zeros((self._depth + SPARE_ROWS, features))
        self._newest = 0
        self._products = np.zeros((self._depth if self.searching else 0, features))
        self._sum = self._squares = 0.0

    def restart(self, values: Array) -> None:
        self._history[:] = values

    def push(self, values: Array, out: Array) -> None:
        """Add a row, and write each slot's reading to `out`."""
        if not self._newest:
            self._history[SPARE_ROWS:] = self._history[: self._depth]
            self._newest = SPARE_ROWS
        self._newest = newest = self._newest - 1
        self._history[newest] = values
        if self.used:
            self._history[newest:].take(self._offsets, None, out, "clip")

    def describe(self, coefficients: Array) -> list[tuple[int, int, float]]:
        """The feature, the lag and the coefficient of each slot in use."""
        slots = zip(self.features.tolist(), self.lags.tolist(), coefficients.tolist(), strict=True)
        return [slot for slot in slots if slot[1]]

    def observe(self, error: float) -> None:
        """Note the newest row's error, in units of its usual size."""
        if self.searching:
            if not -3 < error < 3:
                error = math.copysign(3, error)
            self._products += self._history[self._newest : self._newest + self._depth] * error
            self._sum += error
            self._squares += error * error

    def search(self, scales: Scales, idle: Mask) -> int | None:
        """Put the most telling lag, if there is one, in an `idle` slot, and return that slot."""
        if not (idle.any() and self._squares):
            return None
        inverse = scales.inverse
        a = np.clip(1 - scales.step_variance * inverse**2 / 2, 0, 0.999)
        c = (self._products - self._sum * scales.centre) * inverse
        scores = np.abs((1 + a * a) * c[1:-1] - a * (c[:-2] + c[2:])) / np.sqrt(1 - a**4)
        used = self.lags > 0
        scores[self.lags[used] - 1, self.features[used]] = 0
        lag, feature = divmod(int(scores.argmax()), len(a))
        found = scores[lag, feature] > SIGNIFICANT * math.sqrt(self._squares)
        fading = 0.0 if found else 0.97
        self._products *= fading
        self._sum *= fading
        self._squares *= fading * fading
        if not found:
            return None
        slot, self.used = int(idle.argmax()), True
        self.features[slot], self.lags[slot] = feature, lag + 1
        self._offsets[slot] = (lag + 1) * len(a) + feature
        return slot
