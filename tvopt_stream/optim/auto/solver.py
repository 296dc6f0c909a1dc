"""A frame's own minimiser, found with bounded work. The filters of `auto` smooth these.

Newton steps come first where x is short. Whatever they leave, as at a boundary or a kink, goes to
proximal gradient steps of Barzilai and Borwein's length, which need gradients alone.

>>> from tvopt_stream import LeastSquares, Tracker
>>> Tracker(method="auto").step(LeastSquares([[1, 0], [0, 100]], [3, 200])).x
array([3., 2.])
"""

from math import inf

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.auto.curvature import hessian_at, pooled
from tvopt_stream.optim.linear import solve
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.beta import TunedGradient
from tvopt_stream.optim.tuning.compare import ROUNDING, excess

NEWTON_STEPS = 3
SOLVED = 1e-3
"""The share of the start's error that may remain."""


class Solver:
    """A corrector. Memory holds that of `pooled`, and of the first gradient step."""

    def __init__(self, gradient_steps: int) -> None:
        self._gradient_steps = gradient_steps
        self._first_step = TunedGradient()

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        hessian, pool = hessian_at(tick), None
        pooling, stepping = (memory["pooling"], memory["stepping"]) if memory else ({}, {})
        if hessian is not None and tick.problem.has_hessian:
            pool, pooling = pooled(hessian, pooling)
        memory = {"pooling": pooling, "stepping": stepping}
        if there := _newton_step(tick, pool):
            return there.x, memory
        here = tick
        for index in range(NEWTON_STEPS):
            there = _newton_step(here, hessian_at(here) if index else hessian)
            if there is None:
                break
            if there.grad_norm <= SOLVED * tick.grad_norm:
                return there.x, memory
            here = there
        x, stepping = self._first_step.correct(here, stepping)
        if stepping:
            x = self._spectral_steps(here, x, stepping["beta"])
        return x, {"pooling": pooling, "stepping": stepping}

    def _spectral_steps(self, start: Tick, x: Array, beta: float) -> Array:
        """They do not descend at every step, so the best point is kept."""
        best = here = start
        step, first_move = beta, norm(x - start.x)
        for _ in range(self._gradient_steps):
            there = start.at(x)
            move = x - here.x
            length = norm(move)
            if not length > max(SOLVED**2 * first_move * step / beta, 1e-15 * norm(x)):
                break
            if there.loss <= start.loss + ROUNDING * abs(start.loss) and there.grad_norm < inf:
                bend = float(move.dot(there.gradient - here.gradient))
                step = length * length / bend if bend > 0 else 2 * step
                here = there
                if excess(here, best) <= 0:
                    best = here
            else:
                step = min(step / 4, beta)
            x = start.nonsmooth.descend(here.x, here.gradient, step)
        return best.x


def _newton_step(tick: Tick, hessian: Array | None) -> Tick | None:
    """None unless the full step is feasible and lowers the objective."""
    if hessian is None:
        return None
    x = tick.x - solve(hessian, tick.gradient)
    constraint = tick.nonsmooth.constraint
    if not np.isfinite(x).all() or not (constraint is None or constraint.contains(x)):
        return None
    there = tick.at(tick.nonsmooth.project(x))
    return there if excess(there, tick) < 0 else None
