"""Exponential weights on the discounted loss of each lane's estimates of the next row."""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.regression.saved import Mask, Saved

MEMORY = 0.98
ETA = 0.07
YOUNG = 200
WORST = 30.0
"""The most that one row costs, so that a lane can live down a wild one."""


class Mixer(Saved):
    saved = "weights leader _scores _rows"

    def __init__(self, count: int) -> None:
        self.weights = np.full(count, 1 / count)
        self.leader = self._rows = 0
        self._scores = np.zeros(count)
        # Operands that are arrays already spare numpy a conversion in every call.
        self._ones, self._memory, self._worst = (
            np.full(count, value) for value in (1.0, MEMORY, ETA * WORST)
        )

    def charge(self, losses: Array, unit: float) -> None:
        """`losses` is used up. A loss of `unit` is an ordinary one."""
        losses *= ETA / unit
        self._scores *= self._memory
        self._scores -= np.minimum(losses, self._worst, out=losses)
        self._rows += 1
        self._weigh()

    def demote(self, lanes: Mask) -> None:
        self._scores[lanes] = -ETA * WORST / (1 - MEMORY)
        self._weigh()

    def forget(self) -> None:
        self._scores[:] = self._rows = 0

    def _weigh(self) -> None:
        # The scores stay above −ETA·WORST / (1 − MEMORY), far from underflow.
        scores = self._scores
        if self._rows < YOUNG:
            # Short sums differ little, so they are stretched.
            scores = (scores - scores.max()) * math.sqrt(YOUNG / (self._rows + 1))
        weights = np.exp(scores, self.weights)
        weights /= weights.dot(self._ones)
        self.leader = int(weights.argmax())
