"""Keeps one wild reading, such as a sensor's error code, from the learners and the set points."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array

WILD, OUT_OF_REACH = 5.0, 0.5
"""A change is wild if it is this many times the largest of late, and this share of what the inputs
can do. They would take five frames to answer it, so little is lost by waiting for the next."""
WRONG_SLOPE = 50.0
"""And this many times what their last move should do, or a wrong slope would not show."""
WILD_UNKNOWN = 1000.0
"""Times the largest change of late, while what the inputs can do is not known."""
BELIEVED = 2
"""After a wild reading, so many are believed: a step, or a field that jumps to and fro."""
FADING = 0.99


class SpikeFilter(NamedTuple):
    """Memory, for each entry of a field."""

    value: Array
    """The reading, or the one before it in place of a wild one."""
    largest_change: Array
    to_believe: Array

    @classmethod
    def start(cls, reading: Array) -> "SpikeFilter":
        return cls(reading, np.zeros(len(reading)), np.zeros(len(reading)))

    def after(self, reading: Array, reach: Array, moved: float) -> "SpikeFilter":
        """`reach` is how far the inputs' whole ranges move each entry, or 0 if that is unknown.
        They have just `moved` by this share of them."""
        if len(reading) != len(self.value) or len(reach) not in (1, len(reading)):
            return self.start(reading)
        change, largest = np.abs(reading - self.value), self.largest_change
        most = np.where(reach > 0, WILD, WILD_UNKNOWN) * largest
        most = np.maximum(most, max(OUT_OF_REACH, WRONG_SLOPE * moved) * reach)
        is_wild = (change > most) & (most > 0) & (self.to_believe == 0)
        largest = np.maximum(FADING * largest, change * ~is_wild)
        to_believe = np.where(is_wild, BELIEVED, np.maximum(self.to_believe - 1.0, 0.0))
        return SpikeFilter(np.where(is_wild, self.value, reading), largest, to_believe)
