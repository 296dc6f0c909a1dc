"""The search for one positive number, by duels between its value and a rival value.

Both are charged the same frames, so the noise that they share cancels. Later ticks count for more,
since a longer step pays for its noise at once and takes off lag only in time. A streak ends a duel
early, and a run of such wins widens the ratio between the two: a change by many decades is followed
in tens of ticks.
"""

from math import sqrt
from typing import NamedTuple

LONGEST = 64
"""Ticks. A gain takes tens of ticks to settle its lag, and longer duels would tune slowly."""
STREAK = 8
"""Wins in a row that end a duel: luck gives that once in 256."""
OPENING_STREAK = 4
"""Enough if it starts with the duel, unless it is against a larger rival."""
NARROWEST, WIDEST = 1.25, 16.0
"""Of the ratio. Within a quarter the loss is flat, and beyond 16 a rival only zigzags."""


class GainSearch(NamedTuple):
    ratio: float = 2.0
    """The rival's value over the holder's."""
    wins: int = 0
    """How many rivals in a row have won."""
    ticks: int = 0
    lead: float = 0.0
    """How much less loss the rival has had, weighted by the tick's number."""
    streak: int = 0
    """Ticks in a row that the rival has won; negative for those that it has lost."""

    def scored(self, lead: float) -> "GainSearch":
        ratio, wins, ticks, total, streak = self
        step = 1 if lead > 0 else -1
        streak = streak + step if streak * step > 0 else step
        return GainSearch(ratio, wins, ticks + 1, total + (ticks + 1) * lead, streak)

    def forfeited(self) -> "GainSearch":
        """Over, and lost by the rival."""
        return self._replace(ticks=LONGEST, lead=0.0)

    @property
    def is_over(self) -> bool:
        return self.ticks >= LONGEST or (abs(self.streak) >= OPENING_STREAK and self._is_clear)

    def following(self) -> "GainSearch":
        """The next duel: further the same way if the rival won, and otherwise the other way."""
        ratio, wins = self.ratio, self.wins
        if not self.lead > 0:
            width = max(sqrt(max(ratio, 1 / ratio)), NARROWEST)
            return GainSearch(1 / width if ratio > 1 else width)
        if wins and self._is_clear:
            ratio = min(max(ratio * ratio, 1 / WIDEST), WIDEST)
        return GainSearch(ratio, wins + 1)

    @property
    def _is_clear(self) -> bool:
        ratio, _, ticks, lead, streak = self
        is_opening = abs(streak) == ticks and (streak > 0 or ratio < 1)
        needed = OPENING_STREAK if is_opening else STREAK
        return abs(streak) >= needed and (streak > 0) == (lead > 0)
