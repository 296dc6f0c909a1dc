"""The filters' time, counted in units of about one period."""

from math import exp, log
from typing import NamedTuple

from tvopt_stream.optim.tick import Tick

LONGEST = 50.0
"""A longer interval counts as this, which keeps the filters' variances in range."""
FADING = 0.98
RANGE = 4.0
"""The unit no longer fits when frames come this many times faster or slower."""


class Clock(NamedTuple):
    unit: float = 0.0
    """In seconds; 0 while unknown."""
    pace: float = 0.0
    """The recent mean of log(interval), without ties."""

    def at(self, tick: Tick) -> "Clock":
        unit = self.unit or max(tick.h, tick.dt)
        interval = Clock(unit).units_in(tick.dt)
        pace = FADING * self.pace + (1 - FADING) * log(interval) if interval else self.pace
        return Clock(unit, pace)

    def units_in(self, seconds: float) -> float:
        return min(seconds / self.unit, LONGEST) if self.unit else 0.0

    @property
    def fits(self) -> bool:
        return abs(self.pace) <= log(RANGE)

    def refitted(self) -> "Clock":
        return Clock(self.unit * exp(self.pace))
