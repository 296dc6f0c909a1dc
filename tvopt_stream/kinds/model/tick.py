"""One key of a model stream: its state, and how each frame moves it on."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import isfinite
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.forecast.inputs import Outlook
from tvopt_stream.forecast.migration import from_format_1
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.kinds.base import Answer, Model, State
from tvopt_stream.kinds.model.answers import add_prediction, add_scores, add_solution
from tvopt_stream.kinds.model.held_plans import HeldPlans, Seen
from tvopt_stream.kinds.model.plant import add_plant, plant_loop
from tvopt_stream.kinds.model.reading import Reader
from tvopt_stream.kinds.tracker_adapter import rejection
from tvopt_stream.kinds.when import when_of
from tvopt_stream.modelling.instance import Instance
from tvopt_stream.modelling.model import CompiledModel
from tvopt_stream.modelling.response.loop import Loop, LoopFrame
from tvopt_stream.modelling.tracking.frames import Frames
from tvopt_stream.modelling.tracking.protocols import ModelMethod, ModelStep, ModelTick
from tvopt_stream.modelling.tracking.registry import build_baseline, build_method
from tvopt_stream.modelling.variables import Variables
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError, SettingError
from tvopt_stream.optim.settings import Settings

_NO_OUTLOOK = Outlook({}, {})


class _Shared(NamedTuple):
    """What all keys of a stream have in common."""

    model: CompiledModel
    config: TrackingConfig
    reader: Reader
    frames: Frames
    method: ModelMethod
    baseline: ModelMethod | None
    zone: ZoneInfo | None
    held_plans: HeldPlans
    first_state: State
    loop: Loop | None


def key_models(model: CompiledModel, config: TrackingConfig) -> Callable[[], Model]:
    """Raises SettingError for a `tracker` table that does not suit the model."""
    settings = Settings(config.method, **config.tracker.model_dump(exclude={"method", "x0"}))
    variables = model.statement.variables
    assert isinstance(config, InputConfig)
    loop = plant_loop(model, config)
    first_state: State = {
        "kind": "model",
        "layout": variables.layout,
        "t": None,
        "last": variables.start,
        "has_solved": False,
        "x": _first_prediction(config.tracker.x0, variables),
        "past": {},
        "forecasts": {},
        "method": f"{settings.layout} {model.traits.name} {model.traits.has_nonlinear_constraints}",
        "memory": {},
        "baseline": None,
    }
    if loop:
        first_state["method"] = f"{loop.layout} {config.period}"
    shared = _Shared(
        model,
        config,
        Reader(model, config),
        Frames(model, foresees=settings.method == "auto" and not loop),
        build_method(settings, model.traits),
        build_baseline(settings) if config.baseline else None,
        ZoneInfo(config.timezone),
        HeldPlans(model.statement),
        first_state,
        loop,
    )
    return partial(KeyModel, shared)


class KeyModel:
    """The state holds the `last` solution, the prediction `x`, what the `forecasts` have learnt,
    and the `memory` of the `method`. A tick replaces it whole, so a rejected frame changes nothing.
    """

    __slots__ = ("_lists", "_shared", "_state")

    def __init__(self, shared: _Shared) -> None:
        self._shared, self._state = shared, shared.first_state
        self._lists: Seen = {}

    def tick(self, frame: Frame, answer: Answer) -> None:
        _, config, reader, frames, method, baseline, zone, held_plans, _, loop = self._shared
        state, t, h = self._state, frame.t, frame.h
        fields, past = reader.read(frame, state.get("past", {}))
        stale = frame.stale or (state["t"] is not None and t < state["t"])
        dt = 0.0 if stale or state["t"] is None else t - state["t"]
        try:
            outlook, forecasts = _NO_OUTLOOK, state["forecasts"]
            if frames.has_forecasts or forecasts:
                when, future = when_of(frame, zone, stale), partial(reader.future, frame)
                outlook, forecasts = frames.learn(
                    forecasts, fields, future, when, frame.members or ()
                )
            decision, last = None, state["last"]
            if loop:
                present = partial(frames.present, outlook=outlook)
                seen = LoopFrame(fields, present, state["x"], t, h, stale, frame.by_arrival)
                decision, memory = loop.advance(seen, state["memory"])
                instance = decision.problem
            else:
                instance = frames.present(fields, outlook, last)
                if state["has_solved"]:
                    instance.steps = round(dt / h) if h else 0
                elif (last := instance.first_previous(last)) is not state["last"]:
                    instance = frames.present(fields, outlook, last)

            def expect(solution: Array) -> Instance | None:
                later = reader.following({**fields, **outlook.next_values}, frame, past)
                return frames.following(later, outlook, solution)

            tick = ModelTick(instance, last, state["x"], t, h, dt, stale, expect)
            if decision:
                step = ModelStep(decision.solution, decision.x, instance)
            else:
                step, memory = method.advance(tick, state["memory"])
            answer["method"] = config.method
            _add_step(answer, instance, step, config.x_format)
            if frame.wants_scores:
                add_scores(answer, instance, state["x"], None if decision else step.solution)
            if decision:
                add_plant(answer, decision)
        except ProblemError as error:
            raise rejection(error) from None
        held_plans.watch(self._lists, fields, frame, answer)
        is_infeasible = step.solution.status == "infeasible"
        self._state = {
            **state,
            "t": t,
            "last": state["last"] if is_infeasible else step.solution.x,
            "has_solved": state["has_solved"] or not is_infeasible,
            "x": step.x,
            "past": past,
            "forecasts": forecasts,
            "memory": memory,
            "baseline": self._run_baseline(baseline, tick, answer) if config.baseline else None,
        }

    def skip(self, frame: Frame) -> None:
        pass

    def state(self) -> State:
        return self._state

    def restore(self, state: State) -> bool:
        first = self._shared.first_state
        if state.get("kind") != "model":
            return False
        if state["forecasts"] and "series" not in state["forecasts"]:
            state = {**state, "forecasts": from_format_1(state["forecasts"])}
        if state["layout"] != first["layout"]:
            # What was learnt of the fields does not depend on the variables.
            self._state = first | {key: state[key] for key in ("past", "forecasts") if key in state}
            return False
        if "has_solved" not in state:
            state = {**state, "has_solved": not np.array_equal(state["last"], first["last"])}
        self._state = state
        if state["method"] == first["method"]:
            return True
        self._state = {**state, **{key: first[key] for key in ("method", "memory", "baseline")}}
        return not state["memory"]

    def _run_baseline(
        self, baseline: ModelMethod | None, tick: ModelTick, answer: Answer
    ) -> State | None:
        """Without a method of its own, the baseline is the plain re-solve: the last solution."""
        if baseline is None:
            _add_baseline(answer, tick.instance, tick.last)
            return None
        state = self._state["baseline"] or {"x": tick.predicted, "memory": {}}
        _add_baseline(answer, tick.instance, state["x"])
        with suppress(ProblemError):  # The baseline only looks on: its failure costs no frame.
            step, memory = baseline.advance(tick._replace(predicted=state["x"]), state["memory"])
            state = {"x": step.x, "memory": memory}
        return state


def _add_step(answer: Answer, instance: Instance, step: ModelStep, x_format: str) -> None:
    add_solution(answer, instance, step.solution)
    is_held = step.expected is instance and step.x is step.solution.x
    add_prediction(answer, None if is_held else step.expected, step.x, step.solution.x, x_format)
    details = ("lane", step.lane), ("gap", step.gap), ("lane_resets", step.lane_resets or None)
    for name, value in details:
        if value is not None:
            answer[name] = value


def _add_baseline(answer: Answer, instance: Instance, predicted: Array) -> None:
    loss, violation = instance.cost_and_violation(predicted)
    if isfinite(loss + violation):
        answer["baseline_loss"], answer["baseline_violation"] = loss, violation


def _first_prediction(x0: float | list[float] | None, variables: Variables) -> Array:
    if x0 is None:
        return variables.start
    if isinstance(x0, list) and len(x0) != variables.size:
        raise SettingError("x0", f"has {len(x0)} entries, but the variables have {variables.size}")
    return np.full(variables.size, x0, np.float64)
