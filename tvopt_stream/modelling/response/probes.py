"""Random moves to learn by. The numbers come from a seed and a count in the key's state."""

import zlib
from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.optim.arrays import Array

LONGEST_AT_BOUND = 12
"""No tilt lifts an input off a bound that a wrong slope presses it to. So after this many periods
there, it is probed inward once."""
STAYS_SPREAD = 3.5
"""The longest stay of a probe over the shortest. A shorter one is over before the plant answers."""
CENTRE_FADING = 0.9
"""Probes are made around where the inputs have been in about the last ten periods."""


class ProbeSequence(NamedTuple):
    """Memory. Its arrays have one entry for each number that is sent to a device."""

    seed: int
    draws: int
    centre: Array
    offsets: Array
    """Of the last probe, in its own sizes."""
    periods_left: Array
    periods_at_bound: Array

    @classmethod
    def start(cls, position: Array, readings: Array) -> "ProbeSequence":
        """The first readings make the seed, so that keys on one plant do not probe alike."""
        return cls(zlib.crc32(readings.tobytes()), 0, position, *np.zeros((3, len(position))))

    def following(self, position: Array) -> "ProbeSequence":
        """With the centre drawn a little towards `position`."""
        return self._replace(centre=CENTRE_FADING * self.centre + (1 - CENTRE_FADING) * position)

    def next_steps(self, longest: Array) -> "ProbeSequence":
        """For a response that is not known. An input with a `longest` stay goes to and fro, and
        stays each time for a random while. Any other goes to a new place in each period: two
        places would not show a curvature."""
        random = np.random.default_rng([self.seed, self.draws])
        count, is_due = len(longest), self.periods_left <= 1
        signs = random.choice([-1.0, 1.0], count)
        turned = np.where(self.offsets == 0, signs, -np.sign(self.offsets))
        offsets = np.where(longest > 0, turned, signs * random.uniform(0.5, 1, count))
        # Short stays show the most against a restless disturbance, long ones the slow lags.
        shortest = np.maximum(longest / STAYS_SPREAD, 2)
        stays = np.floor(shortest * STAYS_SPREAD ** random.uniform(size=count))
        stays = np.where(longest > 0, stays, 1.0)
        return self._replace(
            draws=self.draws + 1,
            offsets=np.where(is_due, offsets, self.offsets),
            periods_left=np.where(is_due, stays, self.periods_left - 1),
        )

    def next_direction(self) -> "ProbeSequence":
        """For a slope that is known. Each direction is followed by its opposite, so that the two
        differ most and a drift cancels."""
        offsets = -self.offsets
        if self.draws % 2 or not offsets.any():
            offsets = np.random.default_rng([self.seed, self.draws]).normal(size=len(offsets))
            offsets /= np.sqrt(np.mean(offsets**2))
        return self._replace(draws=self.draws + 1, offsets=offsets)

    def at_bounds(self, is_at_bound: Mask) -> tuple["ProbeSequence", Mask]:
        """Also the inputs that are due for a probe inward."""
        periods = (self.periods_at_bound + 1) * is_at_bound
        is_due = periods > LONGEST_AT_BOUND
        return self._replace(periods_at_bound=periods * ~is_due), is_due
