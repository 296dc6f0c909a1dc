"""Keeps one wild reading, such as a sensor's error code, from the learners and the set points."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array

WILD, OUT_OF_REACH = 5.0, 0.5
"""A change is wild if it is this many times the largest of late, and this share of what the inputs
can do. They would take five frames to answer it, so little is lost by waiting for the next."""
BELIEVED = 2
"""After a wild reading, so many are believed: a step, or a field that jumps to and fro."""
FADING = 0.99


class SpikeFilter(NamedTuple):
    """Memory, for each entry of a field."""

    value: Array
    """The reading, or the one before it in place of a wild one."""
    largest_change: Array
    to_believe: Array
    inputs: Array | float = 0.0
    """In shares of their ranges."""
    largest_move: float = 0.0

    @classmethod
    def start(cls, reading: Array, inputs: Array) -> "SpikeFilter":
        return cls(reading, np.zeros(len(reading)), np.zeros(len(reading)), inputs)

    def after(self, reading: Array, inputs: Array, reach: Array) -> "SpikeFilter":
        """`reach` is how far the inputs' whole ranges move each entry, or 0 if that is unknown."""
        if len(reading) != len(self.value) or len(reach) not in (1, len(reading)):
            return self.start(reading, inputs)
        change, move = np.abs(reading - self.value), float(np.abs(inputs - self.inputs).max())
        # An unusual move excuses as unusual a change, or a slope that is too small would not show.
        excess = change * (self.largest_move / move if move > self.largest_move else 1.0)
        is_wild = excess > np.maximum(WILD * self.largest_change, OUT_OF_REACH * reach)
        is_wild &= (self.to_believe == 0) & reach.any()
        return SpikeFilter(
            np.where(is_wild, self.value, reading),
            np.maximum(FADING * self.largest_change, change * ~is_wild),
            np.where(is_wild, BELIEVED, np.maximum(self.to_believe - 1.0, 0.0)),
            inputs,
            max(FADING * self.largest_move, move),
        )


def without_spikes(readings: Array) -> Array:
    """The first few, as [frame, entry], with the median in place of each wild one."""
    middle = np.median(readings, axis=0)
    usual = np.quantile(distances := np.abs(readings - middle), 0.75, axis=0)
    return np.where((distances > 2 * WILD * usual) & (usual > 0), middle, readings)
