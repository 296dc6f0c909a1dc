"""Counts the periods between frames, which need not come evenly."""

import math
from typing import NamedTuple

from tvopt_stream.modelling.response.learner import LONGEST_GAP
from tvopt_stream.optim.arrays import Array

EARLY = 0.25
"""A frame that comes up to this share of a period early still ends the period."""


class PeriodCounter(NamedTuple):
    """Memory."""

    t: float
    """Of the last frame."""
    began: float
    """When the present period did."""
    applied: Array
    """The mean of the inputs since then."""

    def after(
        self, t: float, h: float, applied: Array, stale: bool, by_arrival: bool
    ) -> tuple["PeriodCounter", int, Array]:
        """Also the number of periods that this frame ends, and the mean of the inputs in them.

        A frame that is timed `by_arrival` ends at least one, since a backlog arrives at once.
        """
        if t < self.t or (stale and not h):
            return PeriodCounter(t, t, applied), LONGEST_GAP + 1, applied
        elapsed = (t - self.began) / h if h else 1.0
        periods = max(math.floor(min(elapsed, LONGEST_GAP + 1) + EARLY), by_arrival)
        if self.began < self.t < t:
            applied = applied + (self.applied - applied) * (self.t - self.began) / (t - self.began)
        if not periods:
            return PeriodCounter(t, self.began, applied), 0, applied
        # Frames that come faster than the period must not shorten it.
        is_even = by_arrival or t - self.t > (1 - EARLY) * h or periods > LONGEST_GAP
        began = t if is_even else self.began + periods * h
        return PeriodCounter(t, began, applied), periods, applied
