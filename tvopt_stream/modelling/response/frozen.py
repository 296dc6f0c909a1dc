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
SURPRISE = 25.0
"""A loop that works holds its field still, since the inputs cancel a drift as forecast. So the
inputs' effect times the forecasts' error, both in the sensor's steps, must also exceed this."""
LONGEST_CANCELLED = 0.25
"""No drift explains a reading that repeats while the inputs move by this share of their range."""
_ROUNDING = 1e-9


class SensorWatch(NamedTuple):
    """Memory, for each entry of a field."""

    last: Array
    repeats: Array
    resolution: Array
    """0 until the reading has changed."""
    is_frozen: Mask
    effect: Array | float = 0.0
    """How far the inputs should have moved it since it last changed."""
    missed: Array | float = 0.0
    """The largest error of a forecast since then."""

    @classmethod
    def start(cls, reading: Array) -> "SensorWatch":
        zeros = np.zeros(len(reading))
        return cls(reading, zeros, zeros, zeros > 0)

    def after(self, reading: Array, effect: Array, error: Array, reach: Array) -> "SensorWatch":
        """With the inputs' expected `effect` since the last reading, and this one's forecast
        `error`. `reach` is how far the inputs' whole ranges move each entry."""
        step = np.abs(reading - self.last)
        is_same = step == 0
        is_finer = ~is_same & ((step < self.resolution) | (self.resolution == 0))
        watch = SensorWatch(
            reading,
            (self.repeats + 1) * is_same,
            np.where(is_finer, step, self.resolution),
            self.is_frozen,
            (self.effect + effect) * is_same,
            np.maximum(self.missed, np.abs(error)) * is_same,
        )
        is_frozen = (watch.repeats >= REPEATS) & (watch.is_overdue(reach) | self.is_frozen)
        return watch._replace(is_frozen=is_frozen)

    def is_overdue(self, reach: Array) -> Mask:
        """Whether a reading that repeats should have changed by now."""
        share = np.where(self.resolution > 0, LEAST_SHARE, SHARE_IF_NEVER_MOVED)
        effect = np.abs(self.effect)
        is_surprise = effect * self.missed > SURPRISE * self.resolution**2
        is_surprise &= self.missed > _ROUNDING * reach
        is_surprise |= effect > LONGEST_CANCELLED * reach
        return is_surprise & (effect > np.maximum(RESOLUTIONS * self.resolution, share * reach))

    def fault(self, field: str) -> str | None:
        if not self.is_frozen.any():
            return None
        entry = int(self.is_frozen.argmax())
        name = f"{field}[{entry}]" if len(self.last) > 1 else field
        return (
            f"the sensor of {name} seems frozen: it stays at {self.last[entry]:g}, although the "
            "inputs have moved"
        )
