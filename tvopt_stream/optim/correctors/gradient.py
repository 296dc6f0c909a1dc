"""Gradient descent: x ← prox(x − β∇f(x; t_k)), `steps` times.

The correction of Iwakiri and Takeda, "Prediction-Correction Algorithm for Time-Varying Smooth
Optimization". It is stable for β < 2/L, where L is the largest curvature of f.

>>> from tvopt_stream import LeastSquares, Tracker
>>> Tracker(method="gd", beta=0.5, steps=2).step(LeastSquares([[1.0]], [8.0])).corrected
array([6.])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick


class Gradient:
    def __init__(self, beta: float, steps: int = 1) -> None:
        self._beta = np.array(beta)  # numpy multiplies by an array sooner than by a float
        self._further_steps = range(steps - 1)

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        x = tick.nonsmooth.descend(tick.x, tick.gradient, self._beta)
        for _ in self._further_steps:
            x = tick.nonsmooth.descend(x, tick.problem.gradient(x), self._beta)
        return x, memory
