"""Who leads: the lane with the least loss so far, with old deficits forgiven.

No lane is further behind than it could make up in `PATIENCE` ticks at the rate at which it and the
leader have lately differed. That makes a CUSUM test with no units and no fixed horizon: under noise
it weighs thousands of frames. Where errors fall by decades a deficit is never made up, so a lane
also takes the lead by beating the leader more often in a row than luck would allow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.optim.arrays import Array

PATIENCE = 50.0
FADING = 0.8
STREAK = 16
LEAST = 1e-300


class Standings(NamedTuple):
    deficits: Array
    swings: Array
    """Each lane's recent difference from the leader in one tick, by size."""
    streaks: Array
    """Ticks in a row that it has beaten the leader."""

    @classmethod
    def level(cls, lanes: int) -> "Standings":
        return cls(np.zeros(lanes), np.zeros(lanes), np.zeros(lanes))

    @property
    def leader(self) -> int:
        """The first of equals."""
        return int(self.deficits.argmin())

    def scored(self, losses: Array) -> "Standings":
        """After a frame with these losses, which may all be off by one constant."""
        is_finite = np.isfinite(losses)
        if not is_finite.all():
            losses = np.where(is_finite, losses, 2 * np.abs(losses[is_finite]).max(initial=LEAST))
        behind = losses - losses[self.leader]
        swings = FADING * self.swings + (1 - FADING) * np.abs(behind)
        streaks = (self.streaks + 1) * (behind < 0)
        deficits = np.minimum(self.deficits * (streaks < STREAK) + behind, PATIENCE * swings)
        leader = deficits.argmin()
        if leader != self.leader:
            swings, streaks = np.maximum(swings, swings[leader]), np.zeros_like(streaks)
            swings[leader] = 0.0
        return Standings(deficits - deficits[leader], swings, streaks)

    def levelled(self, lanes: int) -> "Standings":
        """With the first `lanes` all placed as the best of them is."""
        places = np.arange(len(self.deficits))
        places[:lanes] = self.deficits[:lanes].argmin()
        return Standings(*(column[places] for column in self))

    def demoted(self, lanes: NDArray[np.bool_]) -> "Standings":
        """With the lanes that this mask marks behind all others."""
        deficits = np.where(lanes, 2 * self.deficits.max() + LEAST, self.deficits)
        swings = np.where(lanes, self.swings.max(), self.swings)
        return Standings(deficits - deficits.min(), swings, self.streaks * ~lanes)
