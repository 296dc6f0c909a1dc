"""`auto` on a model: every frame is solved exactly, and lanes race to predict the next solution.

The lane `solve` is the plain re-solve, which holds the solution. Another lane is published only
while its predictions have been better than that; `standings.py` keeps the scores.
"""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.tracking.protocols import ModelLane, ModelStep, ModelTick, held
from tvopt_stream.modelling.tracking.standings import FIRST_SLEEP, Errors, Standing, units
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

PLAIN = "solve"
MARGIN = 0.97
"""A lane takes the lead below this share of the leader's ratio, so equals do not take turns."""
LONGEST_MOVE = 3.0
"""No prediction is published that moves further than this many of the solution's largest moves."""
LARGEST_FADES = 1 - 1 / 500
"""A move that comes once a day, at quarter hours, is still known the next day."""
ROUNDING = 1e-9
"""Errors below this share of the cost, or of x, are the solver's."""


class Entrant(NamedTuple):
    lane: ModelLane
    first_frame: int = 0
    """Lanes start one after another, so that no frame pays for all of them."""
    allowance: float = 1.0
    """How many times behind the leader it may be and stay awake."""


class ModelRace:
    """The first entrant leads at the start.

    Memory holds the `leader`, the re-solve's `usual` errors, the solution's `largest` recent move,
    and by lane: the `standings`, the `points` that differ from the re-solve's, and in `lanes`
    each one's own memory.
    """

    def __init__(self, entrants: dict[str, Entrant]) -> None:
        self._entrants = entrants

    def _start(self) -> Memory:
        return {
            "leader": next(iter(self._entrants)),
            "usual": [0.0, 0.0],
            "largest": 0.0,
            "standings": {
                name: list(Standing(awake=-entrant.first_frame))
                for name, entrant in self._entrants.items()
            },
            "points": None,
            "lanes": {},
        }

    def advance(self, tick: ModelTick, memory: Memory) -> tuple[ModelStep, Memory]:
        memory, solution = memory or self._start(), tick.instance.solve(tick.last)
        plain = held(tick, solution)._replace(lane=PLAIN)
        if solution.status == "infeasible":
            return plain, {**memory, "points": None, "lanes": {}}
        standings = {name: Standing._make(each) for name, each in memory["standings"].items()}
        usual, largest = Errors._make(memory["usual"]), memory["largest"]
        if memory["points"] is not None and not tick.stale:
            largest = max(LARGEST_FADES * largest, _distance(solution.x, tick.last))
            usual = _score(tick, solution, memory["points"], usual, standings)
        leader = self._review(standings, memory["leader"])

        step, points, lanes = plain, {}, {}
        for name, entrant in self._entrants.items():
            if standings[name].awake < 0:
                continue
            own, lanes[name] = entrant.lane.predict(tick, solution, memory["lanes"].get(name, {}))
            if 0 < _distance(own.x, solution.x) <= LONGEST_MOVE * largest:
                points[name] = own.x
                if name == leader:
                    step = ModelStep(solution, own.x, own.expected, name)
        return step, {
            "leader": leader,
            "usual": list(usual),
            "largest": largest,
            "standings": {name: list(standing) for name, standing in standings.items()},
            "points": points,
            "lanes": lanes,
        }

    def _review(self, standings: dict[str, Standing], leader: str) -> str:
        """Choose the leader, and send to sleep those that are too far behind it."""
        ratios = {PLAIN: 1.0} | {name: standing.ratio for name, standing in standings.items()}
        best = min(ratios, key=ratios.__getitem__)
        if ratios[best] < MARGIN * ratios[leader]:
            leader = best
            if leader != PLAIN:
                standings[leader] = standings[leader]._replace(next_sleep=FIRST_SLEEP)
        for name, entrant in self._entrants.items():
            if name != leader:
                standings[name] = standings[name].reviewed(ratios[leader], entrant.allowance)
        return leader


def with_points_moved(memory: Memory, moved: Callable[[Array], Array]) -> Memory:
    """A method's memory once the entries of x have changed places. Only a race keeps any."""
    if "standings" not in memory:
        return {}
    # A lane that must tune itself anew sleeps first, or it would do so after every move.
    asleep = {
        name: list(Standing(awake=-FIRST_SLEEP)) for name, own in memory["lanes"].items() if own
    }
    points = {name: moved(x) for name, x in (memory["points"] or {}).items() if name not in asleep}
    standings = {
        name: list(Standing(*each).put_off()) for name, each in memory["standings"].items()
    }
    standings |= asleep
    return {**memory, "standings": standings, "points": memory["points"] and points, "lanes": {}}


def _score(
    tick: ModelTick,
    solution: Solution,
    points: dict[str, Array],
    usual: Errors,
    standings: dict[str, Standing],
) -> Errors:
    """Charge each point to this frame, in `standings`. Returns the re-solve's new usual errors."""
    instance = tick.instance
    unavoidable = instance.violation(solution.x) + ROUNDING * float(np.abs(solution.x).max())

    def errors(x: Array) -> Errors:
        cost, violation = instance.cost_and_violation(x)
        error = abs(cost - solution.cost) - ROUNDING * abs(solution.cost)
        # max() keeps a NaN that comes first.
        return Errors(max(error, 0.0), max(violation - unavoidable, 0.0))

    plain = errors(tick.last)
    if not isfinite(sum(plain)):
        return usual
    unit, usual = units(usual, plain)
    for name, point in points.items():
        standings[name] = standings[name].scored(errors(point), plain, unit)
    return usual


def _distance(x: Array, y: Array) -> float:
    return float(np.abs(x - y).max())
