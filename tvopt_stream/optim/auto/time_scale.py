"""The filters' time, counted in units of about one period."""

from math import exp, log
from typing import NamedTuple

LONGEST = 50.0
"""A longer interval counts as this, which keeps the filters' variances in range."""
FADING = 0.98
"""Of the pace: fifty frames, so that no burst or pause alone changes the unit."""
LARGEST_PACE = log(4.0)
"""The unit no longer fits when frames come four times faster or slower."""


class TimeScale(NamedTuple):
    unit: float = 0.0
    """In seconds; 0 while unknown."""
    pace: float = 0.0
    """The recent mean of log(interval), without ties."""

    def after(self, dt: float, h: float) -> "TimeScale":
        unit, pace = self
        if dt == unit and not pace:
            return self
        unit = unit or max(h, dt)
        if dt and (interval := min(dt / unit, LONGEST)):
            pace = FADING * pace + (1 - FADING) * log(interval)
        return TimeScale(unit, pace)

    def units_in(self, seconds: float) -> float:
        return min(seconds / self.unit, LONGEST) if self.unit else 0.0

    @property
    def fits(self) -> bool:
        return abs(self.pace) <= LARGEST_PACE

    def refitted(self) -> "TimeScale":
        return TimeScale(self.unit * exp(self.pace))
