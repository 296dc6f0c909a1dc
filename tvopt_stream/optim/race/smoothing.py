"""The smoothing lanes of `auto`: solve each frame, filter the solutions, and doubt a surprise.

One surprise may be an outlier or a jump, so the filters pass it over, and their predictions move
only as far as one correction does: in neither case does that cost more than plain GD. A second in a
row was a jump, and the filters take the new level. A third means that the motion has changed too,
and they learn it afresh.

Under a constraint or an l1 term the filters follow a point that lies beyond the solution, by as
much as the region pushes back. Its proximal map is the solution; but an extrapolation of it stays
on the same face, with the same zeros, and leaves them when the push runs out.
"""

from collections.abc import Callable
from math import exp, log
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.protocols import Corrector, Memory
from tvopt_stream.optim.race.filters import Bank, Filters
from tvopt_stream.optim.race.surprise import Verdict, judge
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.beta import TunedGradient
from tvopt_stream.optim.tuning.compare import excess

LONGEST_INTERVAL = 50.0
"""In the filters' units. A longer one counts as this, which keeps their variances in range."""
PACE_FADING = 0.98
PACE_RANGE = 4.0
"""The filters start afresh when frames come this many times faster or slower than they did."""


class Smoothed(NamedTuple):
    levels: Array
    """Each lane's x_k."""
    points: Array
    """Each lane's x_{k+1|k}."""
    memory: Memory
    verdict: Verdict
    """CHANGED also when the filters start for another reason."""


class Smoothing:
    """Memory holds the bank, with its `unit` of time (0 while unknown) and the `beta` of its
    proximal map; the `pace`, which is the recent mean of log(interval); and what the `judge` and
    the `solver` remember."""

    def __init__(self, filters: Filters, solver: Corrector) -> None:
        self.names = filters.names
        self._filters = filters
        self._solver = solver

    def advance(
        self, tick: Tick, memory: Memory, favourite: int, correct: Callable[[Tick], Array]
    ) -> Smoothed:
        """The solver starts from where the lane `favourite` expects the solution.

        `correct` is plain GD's correction.
        """
        if not memory or tick.stale:
            return self._start(tick)
        filters, prox, beta = self._filters, tick.region.prox, memory["beta"]
        unit, pace = memory["unit"] or max(tick.h, tick.dt), memory["pace"]
        interval = min(tick.dt / unit, LONGEST_INTERVAL) if unit else 0.0
        if interval:
            pace = PACE_FADING * pace + (1 - PACE_FADING) * log(interval)
        if abs(pace) > log(PACE_RANGE):
            return self._start(tick, unit * exp(pace))
        paths = _extended(tick, memory["paths"])
        bank = filters.advance(Bank(paths, memory["covariances"]), interval)
        expected = tick.at(prox(bank.paths[favourite, 0], beta))
        if not np.isfinite(expected.loss + expected.grad_norm):
            return self._start(tick)

        solved, solving = self._solve(tick, expected, memory["solver"])
        motion = norm(bank.paths[favourite, 0] - paths[favourite, 0])
        verdict, judging = judge(expected, solved, motion, memory["judge"])
        if verdict is Verdict.JUMPED:
            bank = filters.after_jump(bank)
        elif verdict is Verdict.CHANGED:
            bank = filters.advance(filters.start(paths[0, 0]), interval)
        if verdict is not Verdict.DOUBTED:
            bank = filters.update(bank, _beyond(solved, beta))
        ahead = min(tick.h / unit, LONGEST_INTERVAL) if unit else 0.0
        levels, points = prox(bank.paths[:, 0], beta), prox(filters.forecast(bank, ahead), beta)
        if verdict is Verdict.DOUBTED:
            hedge = _hedge(expected, correct)
            levels, points = (tick.region.project(rows + hedge) for rows in (levels, points))
        memory = {"unit": unit, "beta": beta, "pace": pace, "judge": judging, "solver": solving}
        return Smoothed(levels, points, {**memory, **bank._asdict()}, verdict)

    def _start(self, tick: Tick, unit: float = 0.0) -> Smoothed:
        solution, solving = self._solver.correct(tick, {})
        beta = 0.0
        if not (tick.region.is_free or tick.region.projection_free):
            beta = TunedGradient().correct(tick, {})[1].get("beta", 0.0)
        bank = self._filters.start(_beyond(tick.at(solution), beta))
        memory = {"unit": unit, "beta": beta, "pace": 0.0, "judge": {}, "solver": solving}
        points = np.tile(solution, (len(self.names), 1))
        return Smoothed(points, points, {**memory, **bank._asdict()}, Verdict.CHANGED)

    def _solve(self, tick: Tick, expected: Tick, memory: Memory) -> tuple[Tick, Memory]:
        solution, memory = self._solver.correct(expected, memory)
        solved = tick.at(solution)
        if excess(tick, solved) < 0 and excess(tick, expected) < 0:
            # Another lane has found a better valley, or is further down this one.
            solution, memory = self._solver.correct(tick, memory)
            solved = tick.at(solution)
        return solved, memory


def _hedge(expected: Tick, correct: Callable[[Tick], Array]) -> Array:
    corrected = correct(expected)
    if expected.objective(corrected) <= expected.loss:
        return corrected - expected.x
    return np.zeros_like(corrected)


def _beyond(solved: Tick, beta: float) -> Array:
    """The solution, plus what the proximal map takes off a gradient step from it."""
    if not beta:
        return solved.x
    stepped = solved.x - beta * solved.gradient
    return solved.x + (stepped - solved.region.prox(stepped, beta))


def _extended(tick: Tick, paths: Array) -> Array:
    """New entries of x start at rest."""
    lanes, depth, known = paths.shape
    if known == len(tick.x):
        return paths
    extended = np.zeros((lanes, depth, len(tick.x)))
    extended[:, :, :known] = paths
    extended[:, 0] = tick.problem.extend(paths[:, 0])
    return extended
