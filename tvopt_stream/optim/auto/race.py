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
from tvopt_stream.optim.auto.change_detection import Change
from tvopt_stream.optim.auto.filter_presets import FIELDS
from tvopt_stream.optim.auto.filters import Filters
from tvopt_stream.optim.auto.lane_selection import Standings
from tvopt_stream.optim.auto.smoothing import Smoothing
from tvopt_stream.optim.auto.solver import Solver
from tvopt_stream.optim.correctors.frank_wolfe import FrankWolfe
from tvopt_stream.optim.protocols import Corrector, Memory, Method
from tvopt_stream.optim.ranging.locator import locate
from tvopt_stream.optim.ranging.problem import Ranging
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import excesses

GD, FOA_MIN = -2, -1
"""Their rows, after those of the smoothing lanes."""
DIVERGED = 1e6
"""Times the largest point that was published or solved for."""
WARM_UP = 30
"""Frames in which the filters over ranges learn the noise and the motion."""


@cache
def _filters(field: int) -> Filters:
    return Filters(FIELDS[field].shapes)


class Race:
    """Memory holds each lane's prediction in `points`, the standings, and the lanes' memories.

    `corrector` solves the frames; None leaves that to `Solver`.
    """

    def __init__(self, gd: Method, foa_min: Method, corrector: Corrector | None) -> None:
        self._gd, self._foa_min = gd, foa_min
        self._reports_gap = isinstance(corrector, FrankWolfe)
        self._smoothings = [
            Smoothing(_filters(index), corrector or Solver(field.gradient_steps))
            for index, field in enumerate(FIELDS)
        ]

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        if type(tick.problem) is not Ranging or tick.nonsmooth.l1 or self._reports_gap:
            return self._race(tick, {} if "track" in memory else memory)
        if not memory or "track" in memory:
            return locate(tick, tick.problem, memory)
        # This key raced before. It goes on so until the filters over its ranges have warmed up.
        _, _, located = locate(tick, tick.problem, memory.get("located", {}))
        corrected, x, raced = self._race(tick, memory)
        frames = memory.get("warmed", 0) + 1
        is_warm = frames >= WARM_UP
        return corrected, x, located if is_warm else {**raced, "located": located, "warmed": frames}

    def _race(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        smoothing = self._smoothings[sum(len(tick.x) > field.largest_dimension for field in FIELDS)]
        names = [*smoothing.names, "gd", "foa-min"]
        memory = _fitted(tick, memory, len(names))
        points = tick.recall(memory["points"])
        standings = Standings._make(memory["standings"])

        def correct(view: Tick) -> Array:
            return self._gd.advance(view, memory["gd"])[0]

        favourite = int(standings.deficits[:GD].argmin())
        smoothed = smoothing.advance(tick, memory["smoothing"], favourite, correct)
        is_doubted = smoothed.verdict is Change.DOUBTED
        if smoothed.verdict is Change.CHANGED:
            standings = standings.levelled(len(smoothing.names))
        elif not (is_doubted or memory["was_doubted"]):
            # A surprise would favour whichever lane happened to err toward it.
            standings = standings.scored(excesses(points, tick))
        gd = _run(self._gd, tick.at(points[GD]), memory["gd"])
        foa_min = _run(self._foa_min, tick.at(points[FOA_MIN]), memory["foa-min"])

        size = max(memory["size"], norm(tick.x), norm(smoothed.levels[0]))
        points = np.concatenate([smoothed.points, [gd[1], foa_min[1]]])
        diverged = ~(np.abs(points).max(axis=1) <= DIVERGED * (size or 1.0))
        tick.lane_resets = int(np.count_nonzero(diverged))
        if tick.lane_resets:
            standings = standings.demoted(diverged)
            points[diverged] = points[standings.leader]
        leader = standings.leader
        corrected = [*smoothed.levels, gd[0], foa_min[0]][leader].copy()
        tick.lane = names[leader]
        if self._reports_gap:
            tick.gap = tick.nonsmooth.vertex(corrected, tick.problem.gradient(corrected))[1]
        remembered = {
            "smoothing": {} if diverged[:GD].any() else smoothed.memory,
            "gd": {} if diverged[GD] else gd[2],
            "foa-min": {} if diverged[FOA_MIN] else foa_min[2],
            "points": points,
            "size": size,
            "was_doubted": is_doubted,
            "standings": list(standings),
        }
        return corrected, points[leader].copy(), remembered


def _fitted(tick: Tick, memory: Memory, lanes: int) -> Memory:
    """At the start, and when x has outgrown its field, all but GD and FOA-Min are new."""
    if memory and len(memory["points"]) == lanes:
        return memory
    points = np.tile(tick.x, (lanes, 1))
    if memory:
        points[GD:] = tick.extend(memory["points"][GD:])
    kept = memory or {"gd": {}, "foa-min": {}, "size": 0.0, "was_doubted": False}
    return {**kept, "points": points, "smoothing": {}, "standings": Standings.level(lanes)}


def _run(method: Method, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
    """A lane that stands where f is not finite has diverged."""
    if isfinite(tick.loss + tick.grad_norm):
        return method.advance(tick, memory)
    return tick.x, np.full_like(tick.x, np.nan), memory
