"""The race: smoothing lanes, plain GD and FOA-Min, of which the leader is published.

Every lane predicts every tick, and the next frame charges each its loss. GD and FOA-Min run just as
they would alone. A lane that diverges starts afresh from the published point, behind all others.

>>> from tvopt_stream import LeastSquares, Tracker
>>> tracker = Tracker(method="auto", period=1)
>>> step = [tracker.step(LeastSquares([[1.0]], [t * t]), t) for t in range(30)][-1]
>>> step.x.round(3)
array([900.])
"""

from functools import cache
from math import isfinite

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.correctors.frank_wolfe import FrankWolfe
from tvopt_stream.optim.protocols import Corrector, Memory, Method
from tvopt_stream.optim.race.field import FIELDS
from tvopt_stream.optim.race.filters import Filters
from tvopt_stream.optim.race.smoothing import Smoothing
from tvopt_stream.optim.race.solver import Solver
from tvopt_stream.optim.race.standings import Standings
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import excesses

DIVERGED = 1e6
"""Times the largest point that was published or solved for."""
FAR_OUT = 1e30


@cache
def _filters(field: int) -> Filters:
    return Filters(FIELDS[field].shapes)


class Race:
    """Memory holds each lane's prediction in `points`, the standings, and the lanes' memories.

    `solves` says that `corrector` is the one to solve frames with, as all but `gradient` are.
    """

    def __init__(self, methods: dict[str, Method], corrector: Corrector, *, solves: bool) -> None:
        self._methods = methods
        self._reports_gap = isinstance(corrector, FrankWolfe)
        self._smoothings = [
            Smoothing(_filters(index), corrector if solves else Solver(steps), corrector)
            for index, (_, steps, _) in enumerate(FIELDS)
        ]

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        smoothing = self._smoothings[sum(len(tick.x) > field.largest_dimension for field in FIELDS)]
        names, filters = [*smoothing.names, *self._methods], len(smoothing.names)
        memory = self._fitted(tick, memory, len(names))
        points = tick.extend(memory["points"])
        standings = Standings(memory["deficits"], memory["swings"])

        favourite = int(standings.deficits[:filters].argmin())
        smoothed = smoothing.advance(tick, memory["smoothing"], favourite)
        if smoothed.is_fresh:
            standings = Standings.level(len(names))
        elif not (smoothed.is_doubted or memory["was_doubted"]):
            standings = standings.scored(excesses(points, tick))
        outcomes = [
            _run(method, tick.at(point), own)
            for method, point, own in zip(
                self._methods.values(), points[filters:], memory["methods"], strict=True
            )
        ]
        levels, predictions, methods = map(list, zip(*outcomes, strict=True))
        points = np.concatenate([smoothed.points, predictions])

        size = max(memory["size"], norm(tick.x), norm(smoothed.levels[0]))
        memory = {"size": size, "smoothing": smoothed.memory, "was_doubted": smoothed.is_doubted}
        diverged = ~(np.abs(points).max(axis=1) <= (DIVERGED * size or FAR_OUT))
        if diverged.any():
            standings = standings.demoted(diverged)
            points[diverged] = points[standings.leader]
            tick.lane_resets = int(diverged.sum())
            methods = [{} if diverged[lane] else own for lane, own in enumerate(methods, filters)]
            if diverged[:filters].any():
                memory["smoothing"] = {}
        memory.update(standings._asdict(), points=points, methods=methods)

        leader = standings.leader
        level = smoothed.levels[leader] if leader < filters else levels[leader - filters]
        corrected = tick.region.project(level).copy()
        tick.lane = names[leader]
        if self._reports_gap:
            tick.gap = tick.region.vertex(corrected, tick.problem.gradient(corrected))[1]
        return corrected, points[leader].copy(), memory

    def _fitted(self, tick: Tick, memory: Memory, lanes: int) -> Memory:
        """At the start, and when x has outgrown its field, all but GD and FOA-Min are new."""
        if memory and len(memory["points"]) == lanes:
            return memory
        points = np.tile(tick.x, (lanes, 1))
        methods = memory["methods"] if memory else [{} for _ in self._methods]
        if memory:
            points[-len(methods) :] = tick.extend(memory["points"][-len(methods) :])
        fresh = {"points": points, "smoothing": {}, "methods": methods, "size": 0.0}
        return {**fresh, **Standings.level(lanes)._asdict(), "was_doubted": False}


def _run(method: Method, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
    """A lane that stands where f is not finite has diverged."""
    if isfinite(tick.loss + tick.grad_norm):
        return method.advance(tick, memory)
    return tick.x, np.full_like(tick.x, np.nan), memory
