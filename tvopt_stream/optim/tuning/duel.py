"""The search for one positive number, by duels between its value and a rival value.

Both are charged the same frames, so the noise that they share cancels. A duel ends early when
nearly every tick has gone one way, and a run of such wins widens the ratio between the two: a
change of speed by many decades is followed in tens of ticks.
"""

from math import hypot, sqrt
from typing import NamedTuple

SHORTEST, LONGEST = 4, 32
CLEAR = 0.81
"""Mean² over mean square of the leads; 1 if all are alike, and about 1/ticks for noise."""
NARROWEST, WIDEST = 1.25, 16.0


class Duel(NamedTuple):
    ratio: float = 2.0
    """The rival's value over the holder's."""
    wins: int = 0
    """How many rivals in a row have won."""
    ticks: int = 0
    lead: float = 0.0
    """How much less loss the rival has had."""
    spread: float = 0.0
    """The root of the sum of the squares of that, tick by tick."""

    def scored(self, lead: float) -> "Duel":
        ratio, wins, ticks, total, spread = self
        return Duel(ratio, wins, ticks + 1, total + lead, hypot(spread, lead))

    def forfeited(self) -> "Duel":
        """Over, and lost by the rival."""
        return self._replace(ticks=LONGEST, lead=0.0)

    @property
    def is_over(self) -> bool:
        return self.ticks >= LONGEST or self._is_clear

    def following(self) -> "Duel":
        """The next duel: further the same way if the rival won, and otherwise the other way."""
        ratio, wins = self.ratio, self.wins
        if not self.lead > 0:
            width = max(sqrt(max(ratio, 1 / ratio)), NARROWEST)
            return Duel(1 / width if ratio > 1 else width)
        if wins and self._is_clear:
            ratio = min(max(ratio * ratio, 1 / WIDEST), WIDEST)
        return Duel(ratio, wins + 1)

    @property
    def _is_clear(self) -> bool:
        ticks = self.ticks
        return ticks >= SHORTEST and abs(self.lead) > sqrt(CLEAR * ticks) * self.spread
