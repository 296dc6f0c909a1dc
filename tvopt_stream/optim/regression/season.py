"""A cycle in the errors, such as the day, found from their autocorrelation."""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.regression.saved import Saved

SPAN = 1024
LONGEST = SPAN // 3
RATES = np.array([0.3, 0.05, 0.3, 0.05])
COLUMNS = len(RATES)
SIGNIFICANT = 2.0

_PERIODS = np.arange(4, LONGEST + 1)
_COUNTS = SPAN // 2 // _PERIODS
_STARTS = np.cumsum(_COUNTS) - _COUNTS
_MULTIPLES = np.concatenate([np.arange(period, SPAN // 2 + 1, period) for period in _PERIODS])


class Season(Saved):
    """For each phase of the cycle, a fast and a slow mean of the error and the target's step.

    Time counts in periods h, not in rows, so that a gap does not shift the phase.
    """

    saved = "period _profile _past _now _correlation"

    def __init__(self) -> None:
        self.period = 1
        self._profile = np.zeros((LONGEST, COLUMNS))
        self._past = np.zeros((2, SPAN))
        self._now = 0
        self._correlation = np.zeros(SPAN // 2 + 1)

    def advance(self, periods: int) -> Array:
        """Move on in time, and return the means at the new phase."""
        for passed in range(1, min(periods, SPAN) + 1):
            position = (self._now + passed) % SPAN
            self._past[0, position] = self._past[1, position] = 0
        self._now += periods
        means: Array = self._profile[self._now % self.period]
        return means

    def observe(self, error: float, step: float) -> None:
        position = self._now % SPAN
        self._past[0, position], self._past[1, position] = error, step
        if self.period > 1:
            means = self._profile[self._now % self.period]
            means += RATES * ((error, error, step, step) - means)

    def search(self) -> bool:
        """Look for the period, and say whether it changed."""
        past = np.roll(self._past, -1 - self._now % SPAN, axis=1)
        known = np.count_nonzero(past[0])
        if known < min(self._now, SPAN) // 3 or known < 64:
            return False
        errors = np.tanh(past[0] * (known / (2 * np.abs(past[0]).sum())))
        products = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * SPAN)) ** 2)[: SPAN // 2 + 1]
        self._correlation += 0.25 * (products / products[0] - self._correlation)
        # The mean over a period's multiples is the share of the variance that the cycle explains.
        # Judged by its lower bound, a period beats its divisors and its multiples alike.
        shares = np.add.reduceat(self._correlation[_MULTIPLES], _STARTS) / _COUNTS
        scores = shares - SIGNIFICANT / np.sqrt(known * _COUNTS)
        best = int(scores.argmax())
        standing = scores[self.period - _PERIODS[0]] if self.period > 1 else 0.0
        if scores[best] <= max(0.0, 1.2 * standing):
            return False
        self.period = period = int(_PERIODS[best])
        means = np.zeros((period, COLUMNS))
        for cycle in np.repeat(past.T[SPAN % period :], 2, axis=1).reshape(-1, period, COLUMNS):
            means += RATES * (cycle - means) * (cycle != 0)
        self._profile[:period] = np.roll(means, (self._now + 1) % period, axis=0)
        return True
