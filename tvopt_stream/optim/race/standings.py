"""Who leads: the lane with the least loss so far, with old deficits forgiven.

No lane is further behind than it could make up in `PATIENCE` ticks at the rate at which it and the
leader have lately differed. That makes a CUSUM test with no units and no fixed horizon: under noise
it weighs thousands of frames, and without noise it forgets a bad start as fast as the errors fall.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.optim.arrays import Array

PATIENCE = 50.0
FADING = 0.8


class Standings(NamedTuple):
    deficits: Array
    swings: Array
    """Each lane's recent difference from the leader in one tick, by size."""

    @classmethod
    def level(cls, lanes: int) -> "Standings":
        return cls(np.zeros(lanes), np.zeros(lanes))

    @property
    def leader(self) -> int:
        """The first of equals."""
        return int(self.deficits.argmin())

    def scored(self, losses: Array) -> "Standings":
        """After a frame with these losses, which may all be off by one constant."""
        is_finite = np.isfinite(losses)
        if not is_finite.all():
            losses = np.where(is_finite, losses, 2 * np.abs(losses[is_finite]).max(initial=1e-300))
        behind = losses - losses[self.leader]
        swings = FADING * self.swings + (1 - FADING) * np.abs(behind)
        deficits = np.minimum(self.deficits + behind, PATIENCE * swings)
        leader = deficits.argmin()
        swings = np.maximum(swings, swings[leader])
        swings[leader] = 0.0
        return Standings(deficits - deficits[leader], swings)

    def levelled(self, lanes: int) -> "Standings":
        """With the first `lanes` all placed as the best of them is."""
        deficits, swings = self.deficits.copy(), self.swings.copy()
        best = deficits[:lanes].argmin()
        deficits[:lanes], swings[:lanes] = deficits[best], swings[best]
        return Standings(deficits, swings)

    def demoted(self, lanes: NDArray[np.bool_]) -> "Standings":
        """With the lanes that this mask marks behind all others."""
        deficits = np.where(lanes, 2 * self.deficits.max() + 1e-300, self.deficits)
        return Standings(deficits - deficits.min(), np.where(lanes, self.swings.max(), self.swings))
