"""How far the gradient drifts in one period: what AGT and U-FOPC predict from.

    Δg = (h / dt)·[∇f(x; t_k) − ∇f(x; t_{k−1})] ≈ h·∇_{tx}f,  at x = x_{k|k−1}

Taking it at x_{k|k−1} rather than x_k costs the same one gradient, and needs no past frame: only
one vector is remembered. The two agree exactly unless the Hessian itself changes with time.
"""

from abc import ABC, abstractmethod

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick

LONGEST_REACH = 10.0
"""In units of dt: two frames that come almost at once say little about a whole period."""


class DriftPredictor(ABC):
    needs_hessian = True

    @abstractmethod
    def follow(self, tick: Tick, corrected: Array, drift: Array) -> Array:
        """x_{k+1|k}, given Δg."""

    def predict(self, tick: Tick, corrected: Array, memory: Memory) -> tuple[Array, Memory]:
        x = corrected
        if memory and tick.dt > 0 and tick.h > 0 and len(memory["gradient"]) == len(x):
            reach = min(tick.h / tick.dt, LONGEST_REACH)
            change = (tick.charged or tick).gradient - memory["gradient"]
            x = self.follow(tick, corrected, reach * change)
        return x, {"gradient": tick.problem.gradient(x)}
