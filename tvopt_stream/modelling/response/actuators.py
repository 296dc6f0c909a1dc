"""How the devices follow their set points: after what delay, and which of them do not."""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.optim.arrays import Array

LONGEST_DELAY = 8
"""In periods, from a set point to the frame in which `applied` shows it."""
FADING = 0.98
PROOF = 0.4
"""A delay is believed if it leaves under this share of the mismatch that there is without one."""
FEWEST_MATCHES = 3
"""Another controller may do by chance what was once sent."""
FAR = 0.1
"""A frame counts against a delay if every input is this share of its range away from the set point
of that age. So another controller's chance matches do not pass for a delay."""
TOLERANCE = 0.01
"""An input obeys if it is within this share of its range of the span of its recent set points."""
STRIKES = 3
"""Frames in a row, before an input is said not to obey. One set point may just have been lost."""


class Actuators(NamedTuple):
    """Memory. Its arrays have one entry for each number that is sent to a device."""

    applied: Array
    sent: Array
    """[periods ago, entry]. While nothing is sent, a device is taken to be told what it does."""
    mismatches: Array
    """By delay: the fading sum of how far the inputs were from the set points of that age."""
    matches: int
    """The frames that this sum is of."""
    strikes: Array

    @classmethod
    def start(cls, applied: Array) -> "Actuators":
        sent = np.tile(applied, (LONGEST_DELAY + 1, 1))
        return cls(applied, sent, np.zeros(len(sent)), 0, np.zeros(len(applied)))

    @property
    def are_following(self) -> bool:
        return self.matches >= FEWEST_MATCHES

    @property
    def delay(self) -> int:
        best = int(self.mismatches.argmin())
        is_proved = self.mismatches[best] < PROOF * self.mismatches[0]
        return best if is_proved and self.are_following else 0

    @property
    def disobeying(self) -> Mask:
        return self.strikes >= STRIKES

    @property
    def on_the_way(self) -> Array:
        """The set points that have yet to act, oldest first."""
        return np.where(self.disobeying, self.applied, self.sent[: self.delay][::-1])

    @property
    def in_transit(self) -> Array:
        """The change that was sent and is not yet reported. It may have acted all the same, if it
        is the report that is late."""
        return np.where(self.disobeying, 0.0, self.sent[0] - self.sent[self.delay])

    @property
    def position(self) -> Array:
        """Where the inputs will be when the next set point acts."""
        return self.on_the_way[-1] if self.delay else self.applied

    def after(self, applied: Array, ranges: Array, is_astray: Mask) -> "Actuators":
        """With a new frame's report."""
        # An input that has moved to one of its set points tells of the delay.
        gaps, moves = np.abs(self.sent - applied) / ranges, np.abs(applied - self.applied) / ranges
        is_match = gaps.min(axis=0) < PROOF * moves
        recent = self.sent[: self.delay + STRIKES]
        outside = np.maximum(recent.min(axis=0) - applied, applied - recent.max(axis=0))
        strikes = np.where((outside > TOLERANCE * ranges) | is_astray, self.strikes + 1, 0.0)
        mismatches, matches = self.mismatches, self.matches
        if is_match.any():
            # A set point that is held fits several ages. Only one of them began this move.
            before = np.abs(self.sent[1:] - self.applied) / ranges
            gaps += np.concatenate([before, gaps[-1:]])
            mismatches, matches = FADING * mismatches + gaps @ is_match, matches + 1
        elif strikes.all():  # something else drives the plant
            mismatches, matches = 0 * mismatches, 0
        else:
            nearest = gaps.min(axis=1)
            mismatches = mismatches + nearest * (nearest > FAR)
        return Actuators(applied, self.sent, mismatches, matches, strikes)

    def told(self, set_points: Array | None, is_new_period: bool) -> "Actuators":
        """None if nothing is sent. A second frame within a period replaces the first's."""
        if set_points is None:
            sent = np.tile(self.applied, (len(self.sent), 1))
            return self._replace(sent=sent, strikes=0 * self.strikes)
        earlier = self.sent[:-1] if is_new_period else self.sent[1:]
        return self._replace(sent=np.concatenate([[set_points], earlier]))
