"""Keeps wild readings, such as a sensor's error code, from the learners and the set points."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.frozen import REPEATS
from tvopt_stream.optim.arrays import Array

WILD, OUT_OF_REACH = 5.0, 0.5
"""A change is wild if it is this many times the largest of late, and this share of what the inputs
can do. They would take five frames to answer it, so little is lost by waiting for the next."""
WILD_UNKNOWN = 30.0
"""Times the largest change of late, while what the inputs can do is not known."""
BELIEVED = 2
"""After a wild reading, so many are believed: a step, or a field that jumps to and fro."""
CODE = 10.0
"""An error code is off by this many times the inputs' reach. It stays wild while it repeats."""
FIRST_CHANGES, DWARFED = 4, 30.0
"""The first readings have nothing to be judged by. A false one shows within so many changes, by a
change that is so many times smaller than an earlier one."""
FADING = 0.99


class SpikeFilter(NamedTuple):
    """Memory, for each entry of a field."""

    value: Array
    """The reading, or the last good one in place of a wild one."""
    largest_change: Array
    to_believe: Array
    inputs: Array | float = 0.0
    """In shares of their ranges."""
    largest_move: float = 0.0
    raw: Array | float = 0.0
    held: Array | float = 0.0
    """For how many frames in a row the reading has been replaced."""
    changes: int = FIRST_CHANGES

    @classmethod
    def start(cls, reading: Array, inputs: Array) -> "SpikeFilter":
        zeros = np.zeros(len(reading))
        return cls(reading, zeros, zeros, inputs, 0.0, reading, zeros, 0)

    def began_falsely(self, reading: Array) -> bool:
        change = np.abs(reading - self.value).max()
        return self.changes < FIRST_CHANGES and 0 < change < self.largest_change.max() / DWARFED

    def after_gap(self, reach: Array) -> "SpikeFilter":
        """The plant may be anywhere, so only a code is wild."""
        return self._replace(largest_change=np.maximum(self.largest_change, CODE / WILD * reach))

    def after(self, reading: Array, inputs: Array, reach: Array) -> "SpikeFilter":
        """`reach` is how far the inputs' whole ranges move each entry, or 0 if that is unknown."""
        change, move = np.abs(reading - self.value), float(np.abs(inputs - self.inputs).max())
        most = (WILD if reach.any() else WILD_UNKNOWN) * self.largest_change
        most = np.maximum(most, OUT_OF_REACH * reach)
        # An unusual move excuses as unusual a change, or a slope that is too small would not show.
        excess = change * (self.largest_move / move if move > self.largest_move else 1.0)
        is_wild = (excess > most) & (most > 0) & (self.to_believe == 0)
        is_far = change > np.maximum(CODE * reach, WILD_UNKNOWN * self.largest_change)
        is_wild |= is_far & (reading == self.raw)
        return SpikeFilter(
            np.where(is_wild, self.value, reading),
            np.maximum(FADING * self.largest_change, change * ~is_wild),
            np.where(is_wild, BELIEVED, np.maximum(self.to_believe - 1.0, 0.0)),
            inputs,
            max(FADING * self.largest_move, move),
            reading,
            (self.held + 1.0) * is_wild,
            min(self.changes + bool(change.any()), FIRST_CHANGES),
        )

    def fault(self, field: str) -> str | None:
        if np.max(self.held) < REPEATS:
            return None
        code = np.ravel(self.raw)[np.argmax(self.held)]
        return f"the sensor of {field} seems frozen: it has jumped to {code:g}, and stays there"
