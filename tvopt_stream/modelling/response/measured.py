"""One field of `settled` or `response`: from a frame to its learner, and on to the answer."""

from typing import Any

import numpy as np

from tvopt_stream.expressions import ContextCall, ExpressionError
from tvopt_stream.expressions.arrays import describe
from tvopt_stream.expressions.tree import Node
from tvopt_stream.modelling.model import CompiledModel
from tvopt_stream.modelling.response.calls import PlantCall
from tvopt_stream.modelling.response.expansion import Plant, added_name
from tvopt_stream.modelling.response.given_slope import GivenSlope
from tvopt_stream.modelling.response.inputs import PlantInputs
from tvopt_stream.modelling.response.learner import (
    LONGEST_GAP,
    Mask,
    PlantEstimate,
    PlantLearner,
    PlantReading,
    usable,
)
from tvopt_stream.modelling.response.learnt_slope import LearntSlope
from tvopt_stream.modelling.response.spikes import SpikeFilter
from tvopt_stream.modelling.response.step_response import StepResponse
from tvopt_stream.modelling.statement import Values
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import WrongShape
from tvopt_stream.optim.protocols import Memory


class MeasuredField:
    """Its methods raise ProblemError for a frame that does not fit.

    Memory holds what its learner has `learnt`, the filter of `spikes` with the `reach` that this
    needs, and the `disturbances` of the last frame.
    """

    def __init__(
        self, model: CompiledModel, plant: Plant, call: PlantCall, inputs: PlantInputs
    ) -> None:
        self._model, self.call, self.name = model, call, call.field.name
        self.places = places = inputs.of(call)
        """Of its inputs, among all."""
        self.is_curved = call.learns_slope and self.name in plant.in_objective
        self._input_names = [inputs.names[place] for place in places]
        self._disturbances = [
            added_name(call, plant, f"disturbance{index}")
            for index in range(len(call.disturbances))
        ]
        lower, ranges = inputs.lower[places], inputs.ranges[places]
        self._ranges = ranges
        names = [_label(node) for node in (*call.variables, *call.disturbances)]
        self.learner: PlantLearner = GivenSlope(self.name, ranges, self.name in plant.in_objective)
        self.layout = f"{call.node.name} {self.name} {names}"
        """A learner can take over the memory of one with the same layout."""
        if call.is_response:
            steps = int(inputs.plan_lengths[places[0]])
            self.learner = StepResponse(self.name, names, ranges, inputs.probes[places], steps)
        elif call.learns_slope:
            self.learner = LearntSlope(self.name, lower, ranges, self.is_curved)
            self.layout += f" {lower.tolist()} {ranges.tolist()} {self.is_curved}"

    def value(self, fields: Values) -> Array:
        value, call = fields[self.name], self.call
        if np.ndim(value) > 1 or (call.is_response and np.size(value) > 1):
            wanted = "one number" if call.is_response else "a number or a list"
            raise WrongShape(
                f"{call.node.place.label}: {self.name} {describe(np.shape(value))}, but "
                f"`{call.node.name}` takes {wanted}"
            )
        return usable(np.array(value, np.float64, ndmin=1), f"the reading of {self.name}")

    def slope(self, fields: Values) -> Array | None:
        """The given one, as [entry, input]."""
        if self.call.slope is None:
            return None
        try:
            slope = np.asarray(self._model.statement.value_of(self.call.slope, fields))
        except ExpressionError as error:
            raise self._model.problem_error(error, fields) from None
        shape = np.size(fields[self.name]), len(self.places)
        if slope.shape != shape and not (min(shape) == 1 and slope.size == max(shape)):
            raise WrongShape(
                f"{self.call.node.place.label}: the slope {describe(slope.shape)}, but it needs a "
                f"row for each of the {shape[0]} entries of {self.name}, and a column for each of "
                f"the {shape[1]} inputs"
            )
        return usable(slope.reshape(shape), f"the slope of {self.name}")

    def learn(self, memory: Memory, reading: PlantReading) -> Memory:
        """The reading's `inputs` are only the variables. `memory` is empty at first."""
        spikes, is_spoilt = self._screened(memory, reading)
        learnt = {} if is_spoilt else memory.get("learnt", {})
        disturbances = memory.get("disturbances", np.full(len(self._disturbances), np.nan))
        reading = reading._replace(
            value=spikes.value,
            inputs=np.append(reading.inputs, disturbances),
            is_replaced=bool(np.any(spikes.held)),
        )
        return {"learnt": self.learner.learn(learnt, reading), "spikes": list(spikes)}

    def estimate(self, memory: Memory, on_the_way: Array, position: Array) -> PlantEstimate:
        """As in `PlantLearner`, with the arrays of all inputs."""
        own = self.places
        estimate = self.learner.estimate(memory["learnt"], on_the_way[:, own], position[own])
        fault = SpikeFilter(*memory["spikes"]).fault(self.name)
        return estimate._replace(fault=fault) if fault else estimate

    def noted(self, memory: Memory, estimate: PlantEstimate, named: Values) -> Memory:
        """With what the next `learn` needs of this frame. `named` has the model's defined names."""
        values = np.array([named[name] for name in self._disturbances], np.float64)
        disturbances = usable(values, f"an input of the response of {self.name}")
        return {**memory, "reach": estimate.reach, "disturbances": disturbances}

    def coefficients(self, estimate: PlantEstimate, fields: Values) -> dict[str, Any]:
        """As inputs of the model."""
        return {
            self.call.input_name(name): self._shaped(value, fields)
            for name, value in estimate.coefficients.items()
        }

    def report(
        self, estimate: PlantEstimate, fields: Values, period: float, disobeying: Mask
    ) -> dict[str, Any]:
        """Its entry of `plant` in the answer."""
        report = dict(estimate.report)
        if "dead_time" in report:
            report["dead_time"] *= period
        if "slope" in report:
            slope = self._shaped(report["slope"], fields)
            report["slope"] = _plain(slope[..., 0] if len(self.places) == 1 else slope)
            report["margin"] = _plain(self._shaped(report["margin"], fields))
        if estimate.fault:
            report["fault"] = True
        places = np.flatnonzero(disobeying[self.places])
        return report | {"disobeying": [self._input_names[place] for place in places]}

    def _screened(self, memory: Memory, reading: PlantReading) -> tuple[SpikeFilter, bool]:
        """The spike filter after this reading, and whether the learner must start again.

        It must if the first readings were false, unless its slope is given.
        """
        value, shares = reading.value, reading.inputs / self._ranges
        fresh = SpikeFilter.start(value, shares)
        spikes, reach = SpikeFilter(*memory.get("spikes", fresh)), memory.get("reach", 0 * value)
        if not memory or len(spikes.value) != len(value):
            return fresh, False
        if self.call.slope is None and spikes.began_falsely(value):
            return fresh._replace(changes=spikes.changes + 1), True
        if reading.periods <= LONGEST_GAP:
            return spikes.after(value, shares, reach), False
        return spikes.after_gap(reach).after(value, shares, reach) if reach.any() else fresh, False

    def _shaped(self, value: Any, fields: Values) -> Any:
        """A learner of `settled` takes a number for a list of one. This drops that axis."""
        return value if self.call.is_response or np.ndim(fields[self.name]) else value[0]


def _label(node: Node) -> str:
    """An input's text, or that of what `ahead` forecasts."""
    is_forecast = isinstance(node, ContextCall) and node.name == "ahead"
    return (node.args[0] if is_forecast else node).place.quoted.strip("`")


def _plain(value: Any) -> Any:
    return np.ascontiguousarray(value) if np.ndim(value) else float(value)
