"""The estimate without the aid of a recent target.

The lanes that lead while targets come are often those that chase the last one. When targets stop,
the steady lanes do better, and their plain mean beats any one of them on the public series.
"""

import math
from typing import ClassVar

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.lanes.bank import SLOW, SLOWEST, STEADY
from tvopt_stream.softsensor.noise import LONG
from tvopt_stream.stateful import Stateful

NEAR, FAR = 64, 200
"""Missed targets between which the estimate moves to the two slowest lanes. What the quicker ones
had followed has passed by then."""


class Unaided(Stateful):
    """The mean of the steady lanes.

    Its error is taken to be the slowest lane's, which one target hardly moves.
    """

    stored: ClassVar = {"variance": "_variance", "rows": "_rows"}

    def __init__(self) -> None:
        self._variance, self._rows = 0.0, 0

    @property
    def spread(self) -> float:
        return math.sqrt(self._variance)

    def vote(self, votes: Array, missed: float) -> float:
        """From the lanes' votes, after this many missed targets."""
        near = sum(map(votes.item, STEADY)) / len(STEADY)
        far = (votes.item(SLOWEST) + votes.item(SLOW)) / 2
        return near + (far - near) * min(max(missed - NEAR, 0) / (FAR - NEAR), 1)

    def observe(self, slowest_error: float, trust: float) -> None:
        # The errors of the first rows, made before the lane knew anything, fade quickly.
        if self._rows < 3 * LONG:
            self._rows += 1
        square = trust * slowest_error * slowest_error
        self._variance += (square - self._variance) * 3 / (self._rows + 2)

    def forget(self) -> None:
        self._variance, self._rows = 0.0, 0
