"""What a row's loss means for a soft sensor: its link, its value, and how far a row is trusted."""

import math
from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.problems.base import Problem
from tvopt_stream.optim.problems.least_squares import LeastSquares
from tvopt_stream.optim.problems.logistic import Logistic, sigmoid
from tvopt_stream.optim.problems.losses import LOSSES

SUREST = 30.0
"""The largest log-odds, so that a probability is never exactly 0 or 1."""
TAILS = 8.0
"""As Student's degrees of freedom: an error of three noise levels gets about half the weight."""


class RowLoss:
    """A loss of the error, whose `scale` is twice the noise level unless it is given."""

    def __init__(self, name: str, scale: float | None = None) -> None:
        self.name = name
        self.is_binary = name == "logistic"
        self.is_robust = name not in ("squared", "logistic")
        self._scale = scale

    def mean(self, scores: Any) -> Any:
        """The estimate that a linear model's score stands for."""
        return sigmoid(np.clip(scores, -SUREST, SUREST)) if self.is_binary else scores

    def value_and_slope(self, target: float, estimate: float, level: float) -> tuple[float, float]:
        """The loss, and the size of its derivative by the score."""
        error = target - estimate
        if self.is_binary:
            return float(log_loss(target, estimate)), abs(error)
        if not self.is_robust:
            return 0.5 * error * error, abs(error)
        loss, errors, scale = LOSSES[self.name], np.array(error), self._scale or 2 * level
        return float(loss.value(errors, scale)), abs(float(loss.slope(errors, scale)))

    def trust(self, error: float, level: float) -> float:
        """The row's weight, in (0, 1]. As in Student's law, any loss doubts a spike."""
        if self.is_binary:
            return 1.0
        ratio = error / level
        trust = 1.0 / (1.0 + ratio * ratio / TAILS)
        if self.is_robust:
            weight = LOSSES[self.name].weight
            if weight is None:
                trust *= level / max(level, 2 * abs(error))
            else:
                trust *= float(weight(np.array(error), self._scale or 2 * level))
        return trust if 1e-30 < trust < math.inf else 1e-30

    def problem(self, rows: Array, targets: Array, offset: float, level: float) -> Problem:
        """The mean loss of `offset + rows @ x`."""
        weights = np.full(len(targets), 1 / len(targets))
        if self.is_binary:
            return _OffsetLogistic(rows, targets, weights, offset)
        return LeastSquares(rows, targets - offset, self.name, self._scale or 2 * level, weights)

    def best_offset(self, scores: Array, targets: Array, guess: float) -> float:
        """The constant to add to the scores: a mean, a median, or a damped Newton step."""
        if not self.is_binary:
            return float((np.median if self.is_robust else np.mean)(targets - scores))
        chances = sigmoid(scores + guess)
        return guess + float((targets - chances).sum() / (chances.dot(1 - chances) + 1))


def log_loss(target: float | Array, chances: Any) -> Any:
    chances = np.minimum(np.maximum(chances, 1e-15), 1 - 1e-15)
    return -target * np.log(chances) - (1 - target) * np.log1p(-chances)


class _OffsetLogistic(Logistic):
    __slots__ = ("_offset",)

    def __init__(self, rows: Array, labels: Array, weights: Array, offset: float) -> None:
        super().__init__(rows, labels, weights)
        self._offset = offset

    def _fit(self, points: Array) -> Array:
        return super()._fit(points) + self._offset
