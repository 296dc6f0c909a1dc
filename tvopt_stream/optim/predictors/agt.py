"""Approximate gradient tracking: x_{k+1|k} = x_k − H⁻¹Δg, which keeps the gradient as it is.

Its error is O(h²) on a strongly convex problem. From Simonetto, Mokhtari, Koppel, Leus and
Ribeiro, IEEE Transactions on Signal Processing 64(17), 2016.

>>> from tvopt_stream import LeastSquares, Tracker
>>> tracker = Tracker(method="agt", corrector="newton")
>>> [tracker.step(LeastSquares([[1.0]], [b])).x.item() for b in (1, 2, 3)]
[1.0, 3.0, 4.0]
"""

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.linear import solve
from tvopt_stream.optim.predictors.drift import DriftPredictor
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick


class Agt(DriftPredictor):
    def __init__(self, settings: Settings) -> None:
        pass

    def follow(self, tick: Tick, corrected: Array, drift: Array) -> Array:
        return tick.nonsmooth.project(corrected - solve(tick.problem.hessian(corrected), drift))
