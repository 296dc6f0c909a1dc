"""Keeps one wild reading, such as a sensor's error code, from the learners and the set points."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.optim.arrays import Array

WILD = 5.0
"""A change is wild if it is this many times what the inputs can do, and this many times the
largest of late. No set point could answer it, so little is lost by waiting for the next frame."""
WILD_UNKNOWN = 1000.0
"""Times the largest change of late, while what the inputs can do is not known."""
FADING = 0.99


class SpikeFilter(NamedTuple):
    """Memory, for each entry of a field."""

    value: Array
    """The reading, or the one before it in place of a wild one. A second in a row is believed."""
    largest_change: Array
    is_replaced: Mask

    @classmethod
    def start(cls, reading: Array) -> "SpikeFilter":
        return cls(reading, np.zeros(len(reading)), np.zeros(len(reading), bool))

    def after(self, reading: Array, reach: Array) -> "SpikeFilter":
        """`reach` is how far the inputs' whole ranges move each entry, or 0 if that is unknown."""
        if len(reading) != len(self.value) or len(reach) not in (1, len(reading)):
            return self.start(reading)
        change, largest = np.abs(reading - self.value), self.largest_change
        most = np.where(reach > 0, WILD * np.maximum(reach, largest), WILD_UNKNOWN * largest)
        is_wild = (change > most) & (most > 0) & ~self.is_replaced
        largest = np.maximum(FADING * largest, change * ~is_wild)
        return SpikeFilter(np.where(is_wild, self.value, reading), largest, is_wild)
