"""The period between frames, learnt from their times, and what counts as a long gap."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

_SAMPLES = 9
"""Steps in the median: it ignores four odd ones, and follows a new period after five."""
_GAP_PERIODS = 10
"""A few lost frames leave the motion known. After this many it is learnt afresh."""
_NO_PERIOD_IS_LONGER = 2 * 366 * 86400.0
"""Yearly data still has a period. A longer step is a clock that was set."""


@dataclass(slots=True)
class Period:
    """The median of the last steps, each shared among the frames that had one coarse stamp.

    It is never changed, so keys may share one.
    """

    h: float = 0.0
    longest: float = 0.0
    """A fading maximum of the steps, so that an irregular stream's pauses are no gaps."""
    ties: int = 0
    samples: tuple[float, ...] = ()
    steady: bool = False

    def expects(self, last: float, t: float) -> bool:
        """Whether `t` is the next beat of a regular clock, which tells nothing new."""
        return self.steady and t > last and abs(t - last - self.h) <= 4 * math.ulp(t)

    def after(self, last: float, t: float, gap: float) -> "Period":
        """With one more frame; a step beyond `gap` says little about the next."""
        if self.steady and self.expects(last, t):
            return self
        step = t - last
        if step <= 0 or step > _NO_PERIOD_IS_LONGER:
            ties = self.ties + 1 if step == 0 else 0
            return Period(self.h, self.longest, ties, self.samples)
        size = t if t > -last else -last  # the larger in size, as t is above `last`
        step = _rounded(step, 2 * math.ulp(size if size > 1e-9 else 1e-9))
        samples = (*self.samples[1 - _SAMPLES :], step / (self.ties + 1))
        ordered = sorted(samples)
        h = ordered[(len(ordered) - 1) // 2]
        counted, faded = step if step <= gap else gap, 0.9 * self.longest
        longest = counted if counted >= faded else faded
        steady = len(samples) == _SAMPLES and ordered[0] == ordered[-1] == longest
        return Period(h, longest, 0, samples, steady)

    def gap(self, given: float | None) -> float:
        """The longest step after which the past still counts."""
        if not given and not self.samples:
            return _NO_PERIOD_IS_LONGER
        periods, pauses = _GAP_PERIODS * (given or self.h), 3 * self.longest
        return periods if periods >= pauses else pauses

    def state(self) -> list[Any]:
        return [self.h, self.longest, self.ties, self.samples, self.steady]

    @classmethod
    def restored(cls, state: list[Any]) -> "Period":
        h, longest, ties, samples, steady = state
        return cls(h, longest, ties, tuple(samples), steady)


@lru_cache(maxsize=64)  # a regular clock has only a few different steps
def _rounded(step: float, noise: float) -> float:
    """Without the digits that are only the stamps' rounding, so that 0.1 comes out as 0.1."""
    return round(step, -math.ceil(math.log10(noise))) or step
