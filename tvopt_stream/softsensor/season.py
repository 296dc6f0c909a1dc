"""A cycle in the errors, such as the day, found from their autocorrelation."""

from collections.abc import Sequence

import numpy as np

from tvopt_stream.softsensor.saved import Stateful

SPAN = 1024
LONGEST = SPAN // 3
FAST, SLOW = 0.3, 0.05
MEANS = 4
SIGNIFICANT = 2.0

_PERIODS = np.arange(4, LONGEST + 1)
_COUNTS = SPAN // 2 // _PERIODS
_STARTS = np.cumsum(_COUNTS) - _COUNTS
_MULTIPLES = np.concatenate([np.arange(period, SPAN // 2 + 1, period) for period in _PERIODS])


class Season(Stateful):
    """For each phase of the cycle, a fast and a slow mean of the error and the target's step.

    Time counts in periods h, not in rows, so that a gap does not shift the phase.
    """

    saved = "period _profile _past _now _correlation"

    def __init__(self) -> None:
        self.period = 1
        self._profile: list[Sequence[float]] = [(0.0,) * MEANS] * LONGEST
        self._past = np.zeros((2, SPAN))
        self._errors, self._steps = self._past
        self._now = 0
        self._correlation = np.zeros(SPAN // 2 + 1)

    def advance(self, periods: int) -> Sequence[float]:
        """Move on in time, and return the means at the new phase."""
        self._now = now = self._now + periods
        self._errors[now % SPAN] = 0
        if periods > 1:
            self._errors[(now % SPAN - np.arange(min(periods, SPAN))) % SPAN] = 0
        return self._profile[now % self.period]

    def observe(self, error: float, step: float) -> None:
        position = self._now % SPAN
        self._errors[position], self._steps[position] = error, step
        if self.period > 1:
            phase = self._now % self.period
            self._profile[phase] = _updated(self._profile[phase], error, step)

    def search(self) -> bool:
        """Look for the period, and say whether it changed."""
        past = np.roll(self._past, -1 - self._now % SPAN, axis=1)
        known = np.count_nonzero(past[0])
        if known < min(self._now, SPAN) // 3 or known < 64:
            return False
        errors = np.tanh(past[0] / np.abs(past[0]).sum() * (known / 2))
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
        self._profile[:] = [(0.0,) * MEANS] * LONGEST
        for time, (error, step) in enumerate(past.T.tolist(), self._now + 1 - SPAN):
            if error:
                self._profile[time % period] = _updated(self._profile[time % period], error, step)
        return True


def _updated(means: Sequence[float], error: float, step: float) -> Sequence[float]:
    fast_error, slow_error, fast_step, slow_step = means
    return (
        fast_error + FAST * (error - fast_error),
        slow_error + SLOW * (error - slow_error),
        fast_step + FAST * (step - fast_step),
        slow_step + SLOW * (step - slow_step),
    )
