"""The closed loop of a model with `settled` or `response`: learn, then plan, probe or wait."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.modelling.instance import Instance
from tvopt_stream.modelling.model import CompiledModel
from tvopt_stream.modelling.response.actuators import Actuators
from tvopt_stream.modelling.response.choice import Choice, Chooser
from tvopt_stream.modelling.response.clock import PeriodCounter
from tvopt_stream.modelling.response.expansion import Plant
from tvopt_stream.modelling.response.inputs import PlantInputs
from tvopt_stream.modelling.response.learner import (
    LONGEST_GAP,
    Mask,
    Places,
    PlantEstimate,
    PlantReading,
)
from tvopt_stream.modelling.response.measured import MeasuredField
from tvopt_stream.modelling.response.newton import step_and_tilt
from tvopt_stream.modelling.response.probes import ProbeSequence
from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.statement import Values
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

UNPROVEN = "an input rests at its bound, but its effect is not yet well known"

Estimates = dict[MeasuredField, PlantEstimate]


class LoopFrame(NamedTuple):
    fields: Values
    present: Callable[..., Instance]
    """The frame's problem, from the fields with the inputs that the loop supplies, and `last`."""
    last: Array
    """The last frame's `LoopStep.x`."""
    t: float
    h: float
    stale: bool
    by_arrival: bool


class LoopStep(NamedTuple):
    problem: Instance
    solution: Solution
    x: Array
    is_probe: bool
    plant: dict[str, dict[str, Any]]


class Loop:
    """Shared by all keys of a stream. A key's memory holds the `clock`, the `actuators` and the
    `probes`; the `fields`' own by name; and the `prices` of those whose slope is learnt."""

    def __init__(self, model: CompiledModel, plant: Plant) -> None:
        self._inputs = PlantInputs(model.statement.variables, plant)
        self._fields = [MeasuredField(model, plant, call, self._inputs) for call in plant.calls]
        self._learns_slope = plant.learns_slope
        self.layout = " ".join(sorted(field.layout for field in self._fields))
        """Loops with the same layout can take over each other's memory."""

    def advance(self, frame: LoopFrame, memory: Memory) -> tuple[LoopStep, Memory]:
        """Raises ProblemError."""
        is_first = not memory
        applied, is_astray = self._inputs.applied(frame.fields, frame.last[self._inputs.in_x])
        memory, is_new_period = self._learn(frame, applied, is_astray, memory)
        actuators = Actuators(*memory["actuators"])
        on_the_way, position = actuators.on_the_way, actuators.position
        estimates, values = {}, dict(frame.fields)
        for field in self._fields:
            estimates[field] = field.estimate(memory["fields"][field.name], on_the_way, position)
            values |= field.coefficients(estimates[field], frame.fields)
        # At first `previous` is where the plant is, or a ramp limit would pull it to `start`.
        last = self._inputs.held_at(position, frame.last) if is_first else frame.last
        chooser = Chooser(self._inputs, partial(frame.present, last=last), values, last, position)
        choice, changed = self._choose(chooser, estimates, memory, is_new_period)
        if is_astray.any():
            cause = f"{self._inputs.names[is_astray.argmax()]} is reported far outside its bounds"
            choice = choice._replace(solution=_doubted(choice.solution, cause))
        sent = choice.x[self._inputs.in_x] if choice.is_sent else None
        is_disturbed = any(field.call.disturbances for field in self._fields)
        named = chooser.problem.named(chooser.here) if is_disturbed else {}
        reports = {
            field.name: field.report(estimate, frame.fields, frame.h, actuators.disobeying)
            for field, estimate in estimates.items()
        }
        return LoopStep(chooser.problem, *choice, reports), {
            **memory,
            **changed,
            "actuators": list(actuators.told(sent, is_new_period)),
            "fields": {
                field.name: field.noted(memory["fields"][field.name], estimate, named)
                for field, estimate in estimates.items()
            },
        }

    def _learn(
        self, frame: LoopFrame, applied: Array, is_astray: Mask, memory: Memory
    ) -> tuple[Memory, bool]:
        """Also whether the frame begins a new period."""
        inputs = self._inputs
        values = {field: field.value(frame.fields) for field in self._fields}
        if memory:
            clock, periods, mean = PeriodCounter(*memory["clock"]).after(
                frame.t, frame.h, applied, frame.stale, frame.by_arrival
            )
            actuators = Actuators(*memory["actuators"])
            actuators = actuators.after(applied, inputs.ranges, is_astray) if periods else actuators
            probes = ProbeSequence(*memory["probes"])
            probes = probes._replace(centre=applied) if periods > LONGEST_GAP else probes
        else:
            clock, periods, mean = PeriodCounter(frame.t, frame.t, applied), 1, applied
            actuators = Actuators.start(applied)
            probes = ProbeSequence.start(applied, np.concatenate([*values.values()]))
            memory = {"fields": {field.name: {} for field in values}, "prices": {}}
        fields = dict(memory["fields"])
        is_obeyed, in_transit = actuators.are_following, actuators.in_transit
        for field, value in values.items():
            slope, places = field.slope(frame.fields), field.places
            acted = (mean if field.call.is_response else applied)[places]
            # After a report that is in doubt, what has acted is as little known as after a gap.
            since = LONGEST_GAP + 1 if is_astray[places].any() else periods
            if periods:
                reading = PlantReading(
                    value, acted, since, slope, is_obeyed, in_transit=in_transit[places]
                )
                fields[field.name] = field.learn(fields[field.name], reading)
        changed = {"clock": list(clock), "actuators": list(actuators), "probes": list(probes)}
        return {**memory, **changed, "fields": fields}, periods > 0

    def _choose(
        self, chooser: Chooser, estimates: Estimates, memory: Memory, is_new_period: bool
    ) -> tuple[Choice, Memory]:
        """Also what has changed in the memory."""
        actuators, probes = Actuators(*memory["actuators"]), ProbeSequence(*memory["probes"])
        fault = next((each.fault for each in estimates.values() if each.fault), None)
        # An input is trusted as far as any field has answered it.
        trust = np.zeros(len(self._inputs.names))
        is_unproven = np.ones(len(trust), bool)
        for field, estimate in estimates.items():
            trust[field.places] = np.maximum(trust[field.places], estimate.trust)
            is_unproven[field.places] &= estimate.is_unproven
        unknown, wanted = self._unknown(estimates, trust)
        if unknown and not fault and self._inputs.probes[wanted].all():
            return self._probe(chooser, probes, unknown, is_new_period)
        before, probes = probes, probes.following(actuators.applied)
        chooser.keep_near(probes.centre, trust)
        if fault or unknown:
            solution = chooser.held(fault or f"{unknown}, and no `probe` allows a move to learn")
        elif self._learns_slope:
            surfaces = {field: each.surface for field, each in estimates.items() if each.surface}
            prices = memory["prices"]
            return step_and_tilt(chooser, surfaces, prices, probes, actuators.disobeying)
        else:
            solution = chooser.best(actuators.disobeying)
            # A wrong sign ends at a bound, and there nothing would ever correct it.
            stuck = is_unproven & self._inputs.stay_at_bounds(before.centre, solution.x)
            if stuck.all() and self._inputs.probes.all():
                return self._probe(chooser, before, UNPROVEN, is_new_period)
            solution = _doubted(solution, UNPROVEN) if stuck.any() else solution
        return Choice(solution, solution.x), {"probes": list(probes)}

    def _unknown(self, estimates: Estimates, trust: Array) -> tuple[str | None, Places]:
        """Why no plan can be made, and the places of the inputs that would have to move."""
        for field, estimate in estimates.items():
            if estimate.unknown:
                return estimate.unknown, field.places
        wanted = np.flatnonzero(trust == 0)
        names = " or ".join(self._inputs.names[place] for place in wanted)
        return f"no field is known to answer {names}" if names else None, wanted

    def _probe(
        self, chooser: Chooser, probes: ProbeSequence, cause: str, is_new_period: bool
    ) -> tuple[Choice, Memory]:
        """The centre does not follow `applied` here, or a device with an offset would walk off."""
        inputs = self._inputs
        probes = probes.next_steps(inputs.plan_lengths // 2) if is_new_period else probes
        move = inputs.probes * probes.offsets
        solution, centre = chooser.probe(inputs.allowed(probes.centre), move, cause)
        is_probe = solution.status == "learning"
        changed = {"probes": list(probes._replace(centre=centre))}
        return Choice(solution, solution.x, is_probe), changed


def _doubted(solution: Solution, cause: str) -> Solution:
    """The solution with one more cause, and with `limit` in place of `optimal`."""
    status = "limit" if solution.status == "optimal" else solution.status
    return solution._replace(status=status, cause="; ".join(filter(None, [solution.cause, cause])))
