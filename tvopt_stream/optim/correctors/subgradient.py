"""The projected subgradient method: y ← P(y − s_i·d), for an objective with kinks.

It is no descent method, so the best point is kept. The index i restarts every tick, since a step
that shrinks for ever stops tracking. The rules are those of Matsui's notes on the method:

    geometric       s_{i+1} = ratio·s_i
    diminishing     s_1 / i
    polyak          (φ(y) − lower_bound) / ‖d‖²
    damped-polyak   2^{2−i} times that

s_1 is `beta`. Left out, the first step is a few times as long as recent corrections were.

>>> from tvopt_stream import LeastSquares, Tracker
>>> tracker = Tracker(method="gd", corrector="subgradient", step_rule="polyak")
>>> tracker.step(LeastSquares([[2.0]], [6.0], loss="absolute")).x
array([3.])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.errors import check_choice
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

STEPS = 30
"""Enough for the step to shrink fifty-fold by gentle stages, which lets x turn along a kink."""
LAST_STEP = 0.02
"""Without `ratio`, a tick's last geometric step is this share of its first."""
RULES = ("geometric", "diminishing", "polyak", "damped-polyak")


class Subgradient:
    step_rules = RULES

    def __init__(self, settings: Settings) -> None:
        self._rule = check_choice("step_rule", settings.step_rule or "geometric", RULES)
        self._steps = settings.steps or STEPS
        self._beta = settings.beta
        self._ratio = settings.ratio or LAST_STEP ** (1 / self._steps)
        self._lower_bound = settings.lower_bound or 0.0

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        slope = norm(tick.nonsmooth.subgradient(tick.x, tick.gradient))
        if not slope * slope > 0:
            return tick.x, memory
        if self._beta or "polyak" in self._rule:
            return self._best_point(tick, self._beta or 0.0), memory
        # The first guess is as far as the tangent takes to reach zero.
        reach = memory.get("reach") or abs(tick.loss) / slope or 1.0
        best = self._best_point(tick, reach / slope)
        wanted = 2 * norm(best - tick.x)
        reach = max(min(wanted, 4 * reach), 0.8 * reach, 1e-12 * norm(best))
        return best, {"reach": reach}

    def _best_point(self, tick: Tick, first_step: float) -> Array:
        best = here = tick
        for index in range(1, self._steps + 1):
            direction = tick.nonsmooth.subgradient(here.x, here.gradient)
            squared = float(direction.dot(direction))
            if not 0 < squared < np.inf:
                break
            step = self._step(index, first_step, (here.loss - self._lower_bound) / squared)
            moved = tick.nonsmooth.project(here.x - step * direction)
            if not step > 0 or np.array_equal(moved, here.x):
                break
            here = tick.at(moved)
            if here.loss < best.loss:
                best = here
        return best.x

    def _step(self, index: int, first_step: float, polyak_step: float) -> float:
        match self._rule:
            case "geometric":
                return float(first_step * self._ratio ** (index - 1))
            case "diminishing":
                return first_step / index
            case "polyak":
                return polyak_step
        return float(2.0 ** (2 - index) * polyak_step)
