"""No prediction, x_{k+1|k} = x_k: with the gradient corrector, this is plain GD.

Its error on a moving problem is O(h) (Popkov, 2005).

>>> from tvopt_stream import LeastSquares, Tracker
>>> Tracker(method="gd", beta=0.5).step(LeastSquares([[1.0]], [8.0])).x
array([4.])
"""

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick


class Stay:
    def __init__(self, settings: Settings) -> None:
        pass

    def predict(self, tick: Tick, corrected: Array, memory: Memory) -> tuple[Array, Memory]:
        return corrected, memory
