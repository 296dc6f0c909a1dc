"""Finds a frozen sensor: its reading repeats, although the inputs should have moved it."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.optim.arrays import Array

REPEATS = 4
"""Fewer equal readings in a row may be a dead time that is not yet known."""
RESOLUTIONS = 4.0
"""The reading should have moved by this many of the smallest steps that it has ever made. So a
coarse sensor may stand still for as long as the plant does."""
LEAST_SHARE, SHARE_IF_NEVER_MOVED = 0.01, 0.2
"""And by this share of what the inputs' whole ranges do. The second holds while the sensor's
resolution is not known."""


class SensorWatch(NamedTuple):
    """Memory, for each entry of a field."""

    last: Array
    repeats: Array
    resolution: Array
    """0 until the reading has changed."""
    is_frozen: Mask

    @classmethod
    def start(cls, reading: Array) -> "SensorWatch":
        zeros = np.zeros(len(reading))
        return cls(reading, zeros, zeros, zeros > 0)

    def after(self, reading: Array, expected: Array, reach: Array) -> "SensorWatch":
        """`expected` is how far the inputs should have moved each entry since it last changed,
        and `reach` how far their whole ranges would."""
        step = np.abs(reading - self.last)
        repeats = np.where(step > 0, 0.0, self.repeats + 1)
        is_finer = (step > 0) & ((step < self.resolution) | (self.resolution == 0))
        resolution = np.where(is_finer, step, self.resolution)
        is_frozen = (repeats >= REPEATS) & (self.is_overdue(expected, reach) | self.is_frozen)
        return SensorWatch(reading, repeats, resolution, is_frozen)

    def is_overdue(self, expected: Array, reach: Array) -> Mask:
        """Whether a reading that repeats should have changed by now."""
        share = np.where(self.resolution > 0, LEAST_SHARE, SHARE_IF_NEVER_MOVED)
        return np.abs(expected) > np.maximum(RESOLUTIONS * self.resolution, share * reach)

    def fault(self, field: str) -> str | None:
        if not self.is_frozen.any():
            return None
        entry = int(self.is_frozen.argmax())
        name = f"{field}[{entry}]" if len(self.last) > 1 else field
        return (
            f"the sensor of {name} seems frozen: it stays at {self.last[entry]:g}, although the "
            "inputs have moved"
        )
