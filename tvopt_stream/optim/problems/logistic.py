"""f(x) = Σ log(1 + exp(aᵢᵀx)) − bᵢ aᵢᵀx, for labels bᵢ of 0 or 1.

>>> Logistic([[1.0], [-1.0]], [1, 0]).gradient(np.zeros(1))
array([-1.])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.problems.row_fit import RowFit


def sigmoid(scores: Array) -> Array:
    probabilities: Array = np.exp(-np.logaddexp(0.0, -scores))
    return probabilities


class Logistic(RowFit):
    """Logistic regression on the rows of `A`, with labels `b` and optional `weights`."""

    __slots__ = ()

    has_hessian = True

    def _losses(self, fitted: Array) -> Array:
        losses: Array = np.logaddexp(0.0, fitted) - self.b * fitted
        return losses

    def _slopes(self, fitted: Array) -> Array:
        slopes: Array = sigmoid(fitted) - self.b
        return slopes

    def _curvatures(self, fitted: Array) -> Array:
        return sigmoid(fitted) * sigmoid(-fitted)
