"""Which lane leads: the one with the least loss so far, with old deficits forgiven.

A lane's deficit is capped at `PATIENCE` times its recent difference from the leader in one tick.
That makes a CUSUM test with no units and no fixed horizon: under noise it weighs thousands of
frames. Where errors fall by decades a deficit is never made up, so a lane also takes the lead by
beating the leader more often in a row than luck would allow.

There are about ten lanes most of the time, for which lists are quicker than arrays.
"""

from math import hypot, isfinite
from typing import NamedTuple

PATIENCE = 50.0
"""A lane that is no better than the leader seldom makes up this much by luck."""
FADING = 0.8
"""Of the differences: five ticks, so that the cap follows a change of scale at once."""
STREAK = 16
"""Luck wins this many ticks in a row once in 65,000."""
LEAST, MOST = 1e-300, 1e300
"""Losses within these keep every sum of them finite."""


class Standings(NamedTuple):
    deficits: list[float]
    """The leader is the first lane whose deficit is 0."""
    swings: list[float]
    """Each lane's recent difference from the leader in one tick, by size."""
    streaks: list[float]
    """Ticks in a row that it has beaten the leader."""

    @classmethod
    def level(cls, lanes: int) -> "Standings":
        return cls([0.0] * lanes, [0.0] * lanes, [0] * lanes)

    def best(self, lanes: int | None = None) -> int:
        """The leader, or the best of the first `lanes`."""
        deficits = self.deficits
        leader = deficits.index(0.0)
        return leader if lanes is None or leader < lanes else deficits.index(min(deficits[:lanes]))

    def scored(self, losses: list[float]) -> "Standings":
        """After a frame with these losses, which may all be off by one constant."""
        if not hypot(*losses) < MOST:
            worst = min(2 * max([LEAST, *map(abs, filter(isfinite, losses))]), MOST)
            losses = [loss if abs(loss) < worst else worst for loss in losses]
        leader = self.deficits.index(0.0)
        par, deficits, swings, streaks = losses[leader], [], [], []
        news = 1.0 - FADING
        # With a keyword, `zip` takes twice as long.
        for loss, deficit, swing, streak in zip(losses, *self):  # noqa: B905
            behind = loss - par
            if behind < 0.0:
                swing, streak = FADING * swing - news * behind, streak + 1
                deficit = deficit + behind if streak < STREAK else behind
            else:
                swing, streak = FADING * swing + news * behind, 0
                deficit += behind
            cap = PATIENCE * swing
            deficits.append(deficit if deficit < cap else cap)
            swings.append(swing)
            streaks.append(streak)
        least = min(deficits)
        if (best := deficits.index(least)) != leader:
            swings, streaks = [max(swing, swings[best]) for swing in swings], [0] * len(swings)
            deficits, swings[best] = [deficit - least for deficit in deficits], 0.0
        return Standings(deficits, swings, streaks)

    def placed_as(self, lanes: list[int]) -> "Standings":
        """The standings of other lanes, each of which is placed as one of these."""
        deficits, swings, streaks = ([column[lane] for lane in lanes] for column in self)
        least = min(deficits)
        return Standings([deficit - least for deficit in deficits], swings, streaks)

    def demoted(self, lanes: list[int]) -> "Standings":
        """With these lanes behind all others."""
        copied = Standings(*map(list, self))
        last = min(2 * max(self.deficits), MOST) + LEAST, max(self.swings), 0
        for lane in lanes:
            copied.deficits[lane], copied.swings[lane], copied.streaks[lane] = last
        return copied.placed_as(list(range(len(self.deficits))))
