"""What correctors, predictors and whole methods are.

All three are stateless, so keys share them. What one remembers is a `Memory` that goes in and
comes out, and is never changed in place: a tick that fails halfway has then changed nothing.
"""

from typing import Any, Protocol

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.tick import Tick

Memory = dict[str, Any]
"""Numbers, text, arrays, and lists and dicts of them. Empty before the first tick."""


class Corrector(Protocol):
    """Improves the prediction on the frame that has just come."""

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        """The feasible point x_k, reached from `tick.x`."""


class Predictor(Protocol):
    """Moves the corrected point to where the next frame's optimum should be."""

    def predict(self, tick: Tick, corrected: Array, memory: Memory) -> tuple[Array, Memory]:
        """The feasible point x_{k+1|k}."""


class Method(Protocol):
    """A corrector and a predictor as one, or anything that does the work of both."""

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        """A whole tick: x_k and x_{k+1|k}."""


class Composed:
    """The method that runs a corrector, then a predictor."""

    def __init__(self, corrector: Corrector, predictor: Predictor) -> None:
        self._correct = corrector.correct
        self._predict = predictor.predict

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        corrected, correcting = self._correct(tick, memory["corrector"] if memory else memory)
        x, predicting = self._predict(tick, corrected, memory["predictor"] if memory else memory)
        if correcting or predicting:
            return corrected, x, {"corrector": correcting, "predictor": predicting}
        return corrected, x, correcting
