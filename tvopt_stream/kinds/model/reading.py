"""A model's inputs out of a frame: its fields, and the values of its functions of time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvopt_stream.config.input import InputConfig
from tvopt_stream.expressions import ExpressionError
from tvopt_stream.expressions.tree import Call, Name, Node
from tvopt_stream.ingest.derive.time_functions import TimeFunctions
from tvopt_stream.ingest.derive.watch import Watch
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.paths import find
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.kinds.tracker_adapter import rejection
from tvopt_stream.modelling.model import CompiledModel
from tvopt_stream.modelling.statement import Statement, Values
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory


class Reader:
    """Its memory holds the samples of `past`. Raises ExpressionError for a text that is no time."""

    def __init__(self, model: CompiledModel, config: InputConfig) -> None:
        self._model = model
        self._time = TimeFunctions(config)
        for call in model.statement.timed.values():
            self._time.check(call)
        self._padded = _padded_fields(model.statement)
        self._watch = Watch(model.statement.warnings({}))

    def read(self, frame: Frame, memory: Memory) -> tuple[Values, Memory]:
        """Finite floats and arrays, by the field's name or the call's key. Raises `Rejected`."""
        statement = self._model.statement
        fields = read_fields(frame.fields, statement.fields, self._padded)
        values, memory = self._with_times(fields, frame, memory)
        self._watch.look(lambda: statement.warnings(values))
        return values, memory

    def future(self, frame: Frame, name: str, steps: int) -> Array | None:
        """What is known of a field or a function of time, for so many periods from now on."""
        call = self._model.statement.timed.get(name)
        if call is None:
            return frame.fields.sent(name, frame.t, frame.h, steps)
        if call.name == "past":
            return None
        later = (replace(frame, t=frame.t + step * frame.h) for step in range(steps))
        return np.array([self._time.value(call, (), each, {}) for each in later], float)

    def following(self, values: Values, frame: Frame, memory: Memory) -> Values:
        """The fields that are expected one period after `frame`, with the times moved on."""
        if not self._model.statement.timed:
            return values
        later = replace(frame, t=frame.t + frame.h, stale=False)
        try:
            return self._with_times(dict(values), later, memory)[0]
        except Rejected:
            return values

    def _with_times(
        self, values: dict[str, Any], frame: Frame, memory: Memory
    ) -> tuple[Values, Memory]:
        statement = self._model.statement
        samples = {key: memory[key] for key in statement.timed if key in memory}
        for key, call in statement.timed.items():
            try:
                args = tuple(statement.value_of(arg, values) for arg in call.args)
                values[key] = self._time.value(
                    call, args, frame, samples, key in statement.of_members
                )
            except ExpressionError as error:
                raise rejection(self._model.problem_error(error, values)) from None
            if values[key] is None:
                assert isinstance(call.subject, Name)
                raise frame.fields.missing(call.subject.name)
        return values, samples


def read_fields(fields: Fields, names: Iterable[str], padded: Mapping[str, int]) -> dict[str, Any]:
    """Finite floats and arrays, by name. Raises `Rejected`."""
    values = {
        name: _known_part(fields, name, padded[name]) if name in padded else fields.numeric(name)
        for name in names
    }
    for name, value in values.items():
        if value is None:
            raise fields.missing(name)
    return values


def _padded_fields(statement: Statement) -> dict[str, int]:
    """Fields that are read only as the end of a list in `pad`, each with its least length."""
    ends: dict[Node, int] = {}
    for node in statement.nodes:
        if isinstance(node, Call) and node.function.name == "pad":
            end = node.args[0]
            is_joined = isinstance(end, Call) and end.function.name == "concat" and end.args[1:]
            ends[end.args[-1] if is_joined else end] = 0 if is_joined else 1
    uses = [node for node in statement.nodes if isinstance(node, Name) and statement.is_field(node)]
    others = {node.name for node in uses if node not in ends} | {*statement.of_members}
    by_length = sorted((node for node in uses if node.name not in others), key=ends.__getitem__)
    return {node.name: ends[node] for node in by_length}


def _known_part(fields: Fields, name: str, least: int) -> Any:
    """A list without the nulls at its end, as for hours that are not published yet."""
    entries = find(fields.raw, name)
    entries = [] if entries is None else entries
    if not isinstance(entries, list):
        return fields.numeric(name)
    known = len(entries)
    while known and fields.parser.is_missing(entries[known - 1]):
        known -= 1
    if not known:
        return None if least else np.zeros(0)
    if known < len(entries):
        fields = fields.with_values({name: entries[:known]})
    return fields.numeric(name)
