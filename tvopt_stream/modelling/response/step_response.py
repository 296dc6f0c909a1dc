"""The learner of `response`: a field's course over a plan, and whether that can be trusted."""

from typing import Any

import numpy as np

from tvopt_stream.modelling.response.frozen import RESOLUTIONS, SensorWatch
from tvopt_stream.modelling.response.lanes import SURPRISE, ResponseLanes
from tvopt_stream.modelling.response.learner import (
    LONGEST_GAP,
    MARGIN,
    WORSE_THAN_HOLDING,
    PlantEstimate,
    PlantReading,
)
from tvopt_stream.modelling.response.trial import ForecastTrial
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

SURE, UNSURE = 2.5, 0.5
"""An input's effect is known once it is this many standard deviations from 0, and until it is
under the second number."""
PROVEN = 7.0
"""Short of this many, the size and the shape of the response may be far off. So the input's moves
are kept small: they teach quickly, and a wrong one does little harm."""
FIRST_READINGS = 20
"""A few readings fit any response."""
TRIAL = 8
"""Forecasts are tried against holding the reading, for this many periods past the dead time."""
SPIKE = 12.0
"""A reading is passed over if it is this many standard deviations off, and this many times as far
as the one before. A plant that takes many periods makes no jumps, and loses little by the wait."""
OUTGROWN = 2.0
"""A disturbance has no declared range. It is taken as twice the furthest that it has gone, and its
effect is learnt afresh when it goes this many of those ranges from its first value."""
CODE = 20.0
"""A disturbance this many ranges from its first value is an error code, until it varies."""


class StepResponse:
    """`ranges` and `probes` are those of the inputs that are variables. Any further `inputs` are
    disturbances.

    Memory holds the `lanes`, the last `inputs`, also `raw`, with their `origin` and `scale`, each
    variable's `trust`, the `trial` of a forecast, the sensor's `watch`, and the last reading's
    `surprise`.
    """

    def __init__(
        self, field: str, inputs: list[str], ranges: Array, probes: Array, steps: int
    ) -> None:
        self._field, self._inputs, self._ranges, self._steps = field, inputs, ranges, steps
        self._probes = probes / ranges

    def learn(self, memory: Memory, reading: PlantReading) -> Memory:
        if not memory or np.isnan(memory["origin"]).any():
            return self._start(reading)  # the first frame has no disturbance before it
        raw = reading.inputs
        reading = reading._replace(inputs=_without_codes(memory, raw))
        memory = self._with_scales({**memory, "raw": raw}, reading.inputs)
        lanes, before = ResponseLanes.restored(memory["lanes"]), SensorWatch(*memory["watch"])
        scale, value = memory["scale"], float(reading.value[0])
        inputs = (reading.inputs - memory["origin"]) / np.where(scale > 0, scale, 1.0)
        has_gap, earlier_lags = reading.periods > LONGEST_GAP, lanes.lags
        sent = inputs.copy()
        sent[: len(self._ranges)] += reading.in_transit / self._ranges
        for _ in range(0 if has_gap else reading.periods):
            lanes = lanes.advanced(inputs, sent)
        innovations = lanes.innovations(value)
        effect = error = reach = np.zeros(1)
        if value == before.last[0] and memory["trust"].any() and not has_gap:
            found = lanes.effect(earlier_lags), innovations.errors @ lanes.weights()
            effect, error, reach = np.array([*found, self._reach(lanes)])[:, None]
        watch = before.after(reading.value, effect, error, reach)
        surprise, is_resumed = lanes.surprise(innovations), has_gap or before.is_frozen[0]
        surprise = np.inf if reading.is_replaced else surprise  # so that the next is believed
        is_spike = not is_resumed and (reading.is_replaced or _is_spike(memory, value, surprise))
        memory = {**memory, "inputs": reading.inputs, "watch": list(watch), "surprise": surprise}
        trial = ForecastTrial(*memory["trial"])
        # A reading that may yet prove frozen would teach a gain of 0.
        is_suspect = surprise > SURPRISE and watch.is_overdue(reach)[0]
        if is_spike or is_suspect or watch.is_frozen[0]:
            return {**memory, "lanes": list(lanes), "trial": list(trial.dropped())}
        proven = np.flatnonzero(memory["trust"] == 1).tolist()
        lanes = lanes.resumed(inputs, value) if is_resumed else lanes.updated(innovations, proven)
        trust = self._trust(lanes, memory["trust"], reading.is_obeyed)
        if trust.any() and reading.periods == 1 and not is_resumed:
            trial = trial.after(inputs, value)
            if not len(trial.course):
                course, step, _ = lanes.forecast(lanes.dead_time() + TRIAL)
                pulse = np.diff(step, axis=0, prepend=0.0)
                trial = trial.judged(self._reach(lanes)).begun(course, pulse, value)
        else:
            trial = trial.dropped()
        return {**memory, "lanes": list(lanes), "trust": trust, "trial": list(trial)}

    def estimate(self, memory: Memory, on_the_way: Array, inputs: Array) -> PlantEstimate:
        steps, count, delay = self._steps, len(self._ranges), len(on_the_way)
        lanes, watch = ResponseLanes.restored(memory["lanes"]), SensorWatch(*memory["watch"])
        origin, scale = memory["origin"], memory["scale"]
        free, *both = lanes.forecast(steps)
        step, early = both / np.where(scale > 0, scale, np.inf)
        pulse = np.diff(step, axis=0, prepend=0.0)
        free = free - step @ np.nan_to_num(origin)
        # Set points that are on their way act first, and the plan's own after them.
        late = np.diff(step - early, axis=0, prepend=0.0)[:, :count]
        for waited, sent in enumerate(on_the_way[:steps]):
            free[waited:] += late[: steps - waited] @ sent
        if delay:
            pulse[:, :count] += np.concatenate([np.zeros((delay, count)), late])[:steps] - late
        margin = MARGIN * lanes.deviation()
        if not memory["trust"].any():  # a guess must not keep probes from moving
            free, pulse, margin = np.full(steps, watch.last[0]), 0 * pulse, 0.0
        coefficients: dict[str, Any] = {f"pulse{i}": each for i, each in enumerate(pulse.T)}
        usual = free + pulse.cumsum(axis=0) @ np.append(inputs, memory["inputs"][count:])
        coefficients |= {"free": free, "usual": usual, "margin": margin}
        report: dict[str, Any] = {
            "gain": dict(zip(self._inputs, step[-1].tolist(), strict=True)),
            "step_response": dict(zip(self._inputs, step.T.copy(), strict=True)),
            "dead_time": lanes.dead_time(delay),
            "margin": margin,
        }
        return PlantEstimate(
            coefficients,
            report,
            self._unknown(memory, report["dead_time"]),
            watch.fault(self._field),
            reach=np.abs(step[-1:, :count]) @ (self._ranges * (memory["trust"] > 0)),
            trust=memory["trust"],
            is_unproven=memory["trust"] < 1,
        )

    def _trust(self, lanes: ResponseLanes, before: Array, is_obeyed: bool) -> Array:
        """As in `PlantEstimate`. Full trust lasts for as long as the effect is known, and none is
        gained at rest."""
        certainty = np.array([lanes.certainty(i, self._steps) for i in range(len(before))])
        # Lanes that expect probes see answers too readily in the moves of another controller.
        sure = PROVEN if lanes.is_probed and not is_obeyed else SURE
        is_known = certainty > np.where(before > 0, UNSURE, sure)
        share = (np.clip(certainty, SURE, PROVEN) / PROVEN) ** 2
        share = np.where((before > 0) & lanes.at_rest()[: len(before)], before, share)
        is_known &= lanes.readings > FIRST_READINGS
        return np.where(is_known, np.where(before == 1, 1.0, share), 0.0)

    def _with_scales(self, memory: Memory, inputs: Array) -> Memory:
        for index in range(len(self._ranges), len(inputs)):
            away = abs(inputs[index] - memory["origin"][index])
            if away > OUTGROWN * memory["scale"][index]:
                memory = {
                    **memory,
                    "scale": np.where(np.arange(len(inputs)) == index, 2 * away, memory["scale"]),
                    "lanes": list(ResponseLanes.restored(memory["lanes"]).without(index)),
                    "trial": list(ForecastTrial(*memory["trial"]).dropped()),
                }
        return memory

    def _reach(self, lanes: ResponseLanes) -> float:
        """How far the variables' whole ranges move the field within a plan."""
        gains = lanes.forecast(self._steps)[1][-1]
        return float(np.abs(gains[: len(self._ranges)]).sum())

    def _unknown(self, memory: Memory, dead_time: float) -> str | None:
        if not memory["trust"].any():
            moved = " or ".join(self._inputs[: len(self._ranges)])
            return f"{self._field} is not known to answer {moved} within a plan"
        if dead_time >= self._steps:
            return f"the dead time of {self._field} is longer than the plan"
        if ForecastTrial(*memory["trial"]).is_failing:
            return WORSE_THAN_HOLDING.format(self._field)
        return None

    def _start(self, reading: PlantReading) -> Memory:
        count, value = len(reading.inputs), float(reading.value[0])
        lanes = ResponseLanes.start(count, value, self._probes)
        return {
            "lanes": list(lanes),
            "inputs": np.nan_to_num(reading.inputs),
            "origin": reading.inputs,
            "scale": np.pad(self._ranges, (0, count - len(self._ranges))),
            "trust": np.zeros(len(self._ranges)),
            "trial": list(ForecastTrial.start()),
            "watch": list(SensorWatch.start(reading.value)),
        }


def _without_codes(memory: Memory, inputs: Array) -> Array:
    """The inputs, with the last good value in place of each error code."""
    good, scale = memory["inputs"], memory["scale"]
    raw = memory.get("raw", good)
    is_far = (np.abs(inputs - memory["origin"]) > CODE * scale) & (scale > 0)
    return np.where(is_far & ((raw == good) | (raw == inputs)), good, inputs)


def _is_spike(memory: Memory, value: float, surprise: float) -> bool:
    """Whether the reading is an outlier. A move of a few steps of a coarse sensor never is."""
    watch = SensorWatch(*memory["watch"])
    is_jump = abs(value - watch.last[0]) > RESOLUTIONS * watch.resolution[0] > 0
    return bool(is_jump and surprise > SPIKE * max(memory.get("surprise", 0.0), 1.0))
