"""The smoothing lanes of `auto`: solve each frame, filter the solutions, and doubt a surprise.

A frame is a surprise if solving it gains far more than usual. One alone may be an outlier or a
jump, so the filters pass it over, and their predictions move only as far as one correction does:
in neither case does that cost more than plain GD. A second in a row was a jump, and the filters take
the new level. A third means that the motion has changed too, and they start afresh.
"""

from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Corrector, Memory
from tvopt_stream.optim.race.filters import Bank, Filters
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import excess

SURPRISE = 30.0
"""Times the usual gain; for a single unknown under Gaussian noise, 5.5 standard deviations."""
USUAL_FADING = 0.9
DOUBTED, JUMPED, CHANGED = 1, 2, 3
LONGEST_INTERVAL = 50.0
"""In the filters' units. Past it they know nothing of where x is."""
PACE_FADING = 0.95
PACE_RANGE = 4.0
"""The filters start afresh when frames come this many times faster or slower than they did."""


class Smoothed(NamedTuple):
    levels: Array
    """Each lane's x_k, before projection."""
    points: Array
    """Each lane's x_{k+1|k}."""
    memory: Memory
    is_doubted: bool = False
    is_fresh: bool = False


class Smoothing:
    """Memory holds the bank, its `unit` of time (0 while unknown) and the frames' recent `pace`,
    the `usual` gain, the `surprises` in a row, and what `solver` and `corrector` remember."""

    def __init__(self, filters: Filters, solver: Corrector, corrector: Corrector) -> None:
        self.names = filters.names
        self._filters = filters
        self._solver = solver
        self._corrector = corrector

    def advance(self, tick: Tick, memory: Memory, favourite: int) -> Smoothed:
        """The solver starts from where the lane `favourite` expects the solution."""
        if not memory or tick.stale:
            return self._start(tick, *self._solver.correct(tick, {}))
        unit = memory["unit"] or tick.h or tick.dt
        interval = tick.dt / unit if unit else 1.0
        pace = PACE_FADING * memory["pace"] + (1 - PACE_FADING) * interval
        if interval > LONGEST_INTERVAL:
            return self._start(tick, *self._solver.correct(tick, memory["solver"]))
        bank = Bank(_extended(tick, memory["paths"]), memory["covariances"])
        bank = self._filters.advance(bank, interval)

        expected = tick.at(tick.region.project(bank.paths[favourite, 0]))
        if not np.isfinite(expected.loss + expected.grad_norm):
            return self._start(tick, *self._solver.correct(tick, {}))
        solution, solving = self._solver.correct(expected, memory["solver"])
        solved = tick.at(solution)
        if excess(tick, solved) < 0 and excess(tick, expected) < 0:
            # Another lane has found a better valley, or is further down this one.
            solution, solving = self._solver.correct(tick, solving)
            solved = tick.at(solution)
        gain, usual = abs(excess(expected, solved)), memory["usual"]
        surprises = 0
        if usual is None:
            usual = gain
        elif gain > SURPRISE * usual:
            surprises, gain = memory["surprises"] + 1, SURPRISE * usual
        if surprises == CHANGED:
            return self._start(tick, solution, solving)
        if not 1 / PACE_RANGE < pace < PACE_RANGE:
            return self._start(tick, solution, solving, unit * pace)

        if surprises == JUMPED:
            bank = self._filters.after_jump(bank)
        if surprises != DOUBTED:
            bank = self._filters.update(bank, solution)
        ahead = min(tick.h / unit, LONGEST_INTERVAL) if unit else 0.0
        levels, points = bank.paths[:, 0], self._filters.forecast(bank, ahead)
        if surprises == DOUBTED:
            hedge = self._hedge(expected)
            levels, points = levels + hedge, points + hedge
        usual = USUAL_FADING * usual + (1 - USUAL_FADING) * gain
        memory = {"unit": unit, "pace": pace, "usual": usual, "surprises": surprises}
        memory.update(bank._asdict(), solver=solving)
        return Smoothed(levels, tick.region.project(points), memory, surprises == DOUBTED)

    def _start(self, tick: Tick, solution: Array, solving: Memory, unit: float = 0.0) -> Smoothed:
        bank = self._filters.start(solution)
        memory: Memory = {"unit": unit, "pace": 1.0, "usual": None, "surprises": 0}
        memory.update(bank._asdict(), solver=solving)
        return Smoothed(bank.paths[:, 0], bank.paths[:, 0], memory, is_fresh=True)

    def _hedge(self, expected: Tick) -> Array:
        corrected = self._corrector.correct(expected, {})[0]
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
    extended[:, 0] = tick.extend(paths[:, 0])
    return extended
