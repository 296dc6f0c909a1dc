"""What follows an exact solve, `corrector = "solve"`: a predictor, or a solve of the forecast."""

import numpy as np

from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.tracking.curvature import with_upward_curvature
from tvopt_stream.modelling.tracking.feasible_set import FeasibleSet
from tvopt_stream.modelling.tracking.protocols import ModelLane, ModelStep, ModelTick, held
from tvopt_stream.optim.errors import ProblemError
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.protocols import Memory, Predictor
from tvopt_stream.optim.tick import Tick


class Solved:
    """The method that solves each frame, and leaves the prediction to a lane, if it has one."""

    def __init__(self, lane: ModelLane | None = None) -> None:
        self._lane = lane

    def advance(self, tick: ModelTick, memory: Memory) -> tuple[ModelStep, Memory]:
        solution = tick.instance.solve(tick.last)
        if self._lane is None or solution.status == "infeasible":
            return held(tick, solution), {}
        return self._lane.predict(tick, solution, memory)


class Predicted:
    """A predictor of `optim`, from the exact solution, within this frame's constraints."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    @np.errstate(all="ignore")
    def predict(
        self, tick: ModelTick, solution: Solution, memory: Memory
    ) -> tuple[ModelStep, Memory]:
        if solution.status == "relaxed":
            return held(tick, solution), {}
        instance, start = tick.instance, memory.get("x", solution.x)
        problem, within = with_upward_curvature(instance), NonsmoothTerm(FeasibleSet(instance))
        view = Tick(problem, within, start, tick.t, tick.h, tick.dt, tick.stale, set_moved=True)
        try:
            x, learnt = self._predictor.predict(view, solution.x, memory.get("predictor", {}))
        except ProblemError:
            return held(tick, solution), {}
        if not (np.isfinite(instance.value(x)) and instance.is_feasible(x)):
            return held(tick, solution), {}
        return ModelStep(solution, x, instance), {"x": x, "predictor": learnt}


class ForecastLane:
    """Solves the next frame as its fields are forecast. No other lane can foresee a constraint."""

    def predict(
        self, tick: ModelTick, solution: Solution, memory: Memory
    ) -> tuple[ModelStep, Memory]:
        expected = tick.expect(solution.x)
        if expected is None or expected.parameters.tobytes() == tick.instance.parameters.tobytes():
            return held(tick, solution), memory
        try:
            ahead = expected.solve(solution.x)
        except ProblemError:
            return held(tick, solution), memory
        if ahead.status == "infeasible":
            return held(tick, solution), memory
        return ModelStep(solution, ahead.x, expected), memory
