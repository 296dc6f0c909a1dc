"""The smoothing lanes of `auto`: solve each frame, filter the solutions, and doubt a surprise.

One surprise may be an outlier or a jump, so the filters pass it over, and their predictions move
only as far as one correction does: in neither case does that cost more than plain GD. If it proves
a jump, the filters take the new level; if the motion has changed too, they learn it afresh.
"""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.auto.change_detection import Change, classify_innovation
from tvopt_stream.optim.auto.filters import Bank, Filters
from tvopt_stream.optim.auto.prox_preimage import beyond, push_scale
from tvopt_stream.optim.auto.time_scale import Clock
from tvopt_stream.optim.protocols import Corrector, Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import excess

SCALE_RANGE = 100.0
"""The filters start afresh when the push's scale has changed by this factor."""
STRAY = 1e4
"""A filter this many ordinary moves away has not lagged, but swallowed a wild frame."""


class Smoothed(NamedTuple):
    levels: Array
    """Each lane's x_k."""
    points: Array
    """Each lane's x_{k+1|k}."""
    memory: Memory
    verdict: Change
    """CHANGED also when the filters start for another reason."""


class Smoothing:
    """Memory holds the bank, its `clock` and `scale`, the `last` point seen, and the memories of
    the `judge`, the `solver` and the `push`."""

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
            return self._start(tick, Clock(), {})
        filters, prox, scale = self._filters, tick.nonsmooth.prox, memory["scale"]
        clock = Clock._make(memory["clock"]).at(tick)
        fitting_scale, pushing = push_scale(tick, memory["push"])
        if not (clock.fits and scale / SCALE_RANGE <= fitting_scale <= scale * SCALE_RANGE):
            return self._start(tick, clock.refitted(), pushing)
        paths, last = _extended(tick, memory["paths"]), tick.extend(memory["last"])
        bank = filters.advance(Bank(paths, memory["covariances"]), clock.units_in(tick.dt))
        forecast = bank.paths[favourite, 0]
        expected = tick.at(prox(forecast, scale))
        if not isfinite(expected.loss + expected.grad_norm):
            return self._start(tick, clock, pushing)

        solved, solving = self._solve(tick, expected, memory["solver"])
        seen, motion = beyond(solved, scale), norm(forecast - paths[favourite, 0])
        verdict, judging = classify_innovation(expected, solved, motion, memory["judge"])
        if verdict is Change.USUAL:
            ordinary = motion + norm(seen - forecast) + norm(seen - last)
            bank = filters.without_strays(bank, seen, STRAY * ordinary)
        elif verdict is Change.JUMPED:
            bank = filters.after_jump(bank)
        elif verdict is Change.CHANGED:
            bank = filters.advance(filters.start(last), clock.units_in(tick.dt))
        if verdict is not Change.DOUBTED:
            bank = filters.update(bank, seen)

        levels = prox(bank.paths[:, 0], scale)
        points = prox(filters.forecast(bank, clock.units_in(tick.h)), scale)
        if verdict is Change.DOUBTED:
            hedge = _hedge(expected, correct)
            levels, points = (tick.nonsmooth.project(rows + hedge) for rows in (levels, points))
        memory = {"clock": list(clock), "scale": scale, "last": seen, **bank._asdict()}
        memory.update(judge=judging, solver=solving, push=pushing)
        return Smoothed(levels, points, memory, verdict)

    def _start(self, tick: Tick, clock: Clock, pushing: Memory) -> Smoothed:
        solution, solving = self._solver.correct(tick, {})
        scale, pushing = push_scale(tick, pushing)
        seen = beyond(tick.at(solution), scale)
        bank = self._filters.start(seen)
        memory = {"clock": list(clock), "scale": scale, "last": seen, **bank._asdict()}
        memory.update(judge={}, solver=solving, push=pushing)
        points = np.tile(solution, (len(self.names), 1))
        return Smoothed(points, points, memory, Change.CHANGED)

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


def _extended(tick: Tick, paths: Array) -> Array:
    """New entries of x start at rest."""
    lanes, depth, known = paths.shape
    if known == len(tick.x):
        return paths
    extended = np.zeros((lanes, depth, len(tick.x)))
    extended[:, :, :known] = paths
    extended[:, 0] = tick.problem.extend(paths[:, 0])
    return extended
