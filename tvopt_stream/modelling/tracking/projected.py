"""The paper's loop on a model: a few steps a frame, each projected on that frame's constraints.

Where the constraints have no common point, or a step fails, the frame is solved exactly instead.
That relaxes the soft constraints or names the conflict, and the tracker starts afresh from there.
"""

from dataclasses import asdict
from math import isfinite

from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.tracking.curvature import with_upward_curvature
from tvopt_stream.modelling.tracking.feasible_set import FeasibleSet, Unbounded
from tvopt_stream.modelling.tracking.protocols import ModelStep, ModelTick, held
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.sets.box import Box
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tracker import Tracker

_UNTIL_A_FRAME_COMES = Box(-1e100, 1e100)
"""Frank-Wolfe asks for a bounded set when it is built. Every frame brings the real one."""


class Projected:
    """A method, and also a lane of `auto`. Memory is the tracker's state. Raises SettingError."""

    def __init__(self, settings: Settings) -> None:
        self._settings = asdict(settings)
        self._tracker(None)

    def advance(self, tick: ModelTick, memory: Memory) -> tuple[ModelStep, Memory]:
        if tracked := self._track(tick, tick.predicted, memory):
            return tracked
        solution = tick.instance.solve(tick.last)
        has_diverged = solution.status == "optimal"
        return held(tick, solution)._replace(lane_resets=int(has_diverged)), {}

    def predict(
        self, tick: ModelTick, solution: Solution, memory: Memory
    ) -> tuple[ModelStep, Memory]:
        try:
            tracked = solution.status != "relaxed" and self._track(tick, solution.x, memory)
        except Unbounded:
            tracked = None
        return tracked or (held(tick, solution), {})

    def _track(
        self, tick: ModelTick, start: Array, memory: Memory
    ) -> tuple[ModelStep, Memory] | None:
        instance, tracker = tick.instance, self._tracker(start)
        if memory:
            tracker.restore(memory)
        problem, within = with_upward_curvature(instance), FeasibleSet(instance)
        try:
            step = tracker.step(problem, tick.t, h=tick.h, stale=tick.stale, constraint=within)
        except Unbounded:
            raise
        except ProblemError:
            return None
        cost = instance.value(step.corrected)
        if not (isfinite(cost) and all(map(instance.is_feasible, (step.corrected, step.x)))):
            return None
        solution = Solution("tracking", step.corrected, cost)
        moved = ModelStep(solution, step.x, instance, gap=step.gap, lane_resets=step.lane_resets)
        return moved, tracker.state()

    def _tracker(self, start: Array | None) -> Tracker:
        return Tracker(constraint=_UNTIL_A_FRAME_COMES, x0=start, **self._settings)
