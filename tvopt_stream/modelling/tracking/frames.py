"""A model's inputs for this frame, with `ahead` filled in, and as forecast for the next frame."""

from collections.abc import Iterator
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from tvopt_stream.expressions import ContextCall, ExpressionError
from tvopt_stream.expressions.tree import Name, Node
from tvopt_stream.forecast.inputs import InputForecaster, Outlook, Shape
from tvopt_stream.forecast.seasonal import When
from tvopt_stream.modelling.instance import Instance
from tvopt_stream.modelling.model import MOST_SHAPES, CompiledModel
from tvopt_stream.modelling.places import PRESENT
from tvopt_stream.modelling.statement import PREVIOUS, Statement, Values
from tvopt_stream.modelling.tracking.ahead import Ahead, Future
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError, TooLarge
from tvopt_stream.optim.protocols import Memory

MOST_SERIES, MOST_FORECAST = 256, 200_000
"""What all of a model's `ahead` calls may take and give, in numbers. A series keeps up to 70 kB."""
MOST_MEMBER_SERIES = 1000
"""The members of a group may have this many series besides."""


class Frames:
    """Without `foresees`, only the arguments of `ahead` are forecast."""

    def __init__(self, model: CompiledModel, foresees: bool) -> None:
        self._model = model
        self._fields = (
            sorted({*_fields_outside_ahead(model.statement)} - {PRESENT}) if foresees else []
        )
        self.has_forecasts = bool(self._fields or model.statement.forecasts)
        self._ahead = Ahead(model.statement)
        self._lengths = dict.fromkeys(self._fields, 1) | self._ahead.lengths
        self._horizons = lru_cache(MOST_SHAPES)(self._ahead.horizons)
        self._forecaster = lru_cache(MOST_SHAPES)(self._build_forecaster)

    def learn(
        self,
        memory: Memory,
        fields: Values,
        future: Future,
        when: When,
        members: tuple[str, ...] = (),
    ) -> tuple[Outlook, Memory]:
        """The outlook has its paths by `ahead` call. Raises ProblemError.

        `members` names the entries of the members' lists, so that each is learnt under its name.
        """
        futures = ((name, future(name, length + 1)) for name, length in self._lengths.items())
        known = {name: course for name, course in futures if course is not None}
        try:
            values = {**fields, **self._ahead.arguments(fields)}
            horizons = self._horizons(tuple(known))
            names = (*self._fields, *horizons)
            shapes = tuple([(name, getattr(values[name], "shape", ())) for name in names])
            forecaster = self._forecaster(tuple(horizons.items()), shapes, members)
            outlook, memory = forecaster.learn(memory, values, when)
            paths = self._ahead.paths(known, outlook.paths, fields.get(PRESENT))
        except ExpressionError as error:
            raise self._model.problem_error(error, fields) from None
        next_values = outlook.next_values | {
            name: np.asarray(known[name][1])
            for name in self._fields
            if name in known and not np.isnan(known[name][1]).any()
        }
        return Outlook(paths, next_values), memory

    def present(self, fields: Values, outlook: Outlook, last: Array) -> Instance:
        """Raises ProblemError."""
        return self._model.at({**fields, **self._calls(outlook, 0), PREVIOUS: last})

    def following(self, fields: Values, outlook: Outlook, solution: Array) -> Instance | None:
        values = {**fields, **outlook.next_values, **self._calls(outlook, 1), PREVIOUS: solution}
        try:
            return self._model.at(values)
        except ProblemError:
            return None

    def _calls(self, outlook: Outlook, first: int) -> dict[str, Any]:
        return {
            key: outlook.paths[key][first : first + length]
            for key, _, length in self._model.statement.forecasts.values()
        }

    def _build_forecaster(
        self,
        steps_of: tuple[tuple[str, int], ...],
        shapes: tuple[tuple[str, Shape], ...],
        members: tuple[str, ...],
    ) -> InputForecaster:
        by_name, horizons = dict(shapes), dict(steps_of)
        of_members = {*self._model.statement.of_members, *self._ahead.series_of_members}
        labels = {name: members for name in by_name if name in of_members}
        series = sum(1 if name in labels else prod(by_name[name]) for name in horizons)
        steps = max(horizons.values(), default=0)
        if series > MOST_SERIES or series * steps > MOST_FORECAST:
            raise TooLarge(
                f"`ahead` would forecast {series:,} numbers for {steps:,} steps, but the limits "
                f"are {MOST_SERIES} numbers and {MOST_FORECAST:,} in all"
            )
        fields = [name for name in self._fields if name not in labels or len(by_name[name]) == 1]
        return InputForecaster(by_name, horizons, fields, labels)


def _fields_outside_ahead(statement: Statement) -> Iterator[str]:
    waiting: list[Node] = [expression.root for expression in statement.expressions]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Name) and statement.is_field(node):
            yield node.name
        elif not (isinstance(node, ContextCall) and node.name == "ahead"):
            waiting += node.args
