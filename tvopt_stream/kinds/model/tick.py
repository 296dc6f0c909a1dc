"""One key of a model stream: which point each frame is answered with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.expressions import ExpressionError
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.kinds.base import Answer, Model, State
from tvopt_stream.kinds.model.answers import add_prediction, add_scores, add_solution
from tvopt_stream.kinds.model.reading import read_fields
from tvopt_stream.kinds.tracker_adapter import rejection
from tvopt_stream.modelling.model import CompiledModel
from tvopt_stream.modelling.statement import PREVIOUS
from tvopt_stream.optim.errors import ProblemError


def key_models(model: CompiledModel, config: TrackingConfig) -> Callable[[], Model]:
    """Raises SettingError for a `tracker` table that does not suit the model."""
    return partial(KeyModel, model, config)


class KeyModel:
    """Solves each frame, and predicts that the next one is the same."""

    __slots__ = ("_config", "_last", "_model")

    def __init__(self, model: CompiledModel, config: TrackingConfig) -> None:
        self._model, self._config = model, config
        self._last = model.statement.variables.start

    def tick(self, frame: Frame, answer: Answer) -> None:
        try:
            instance = self._model.at(self._inputs(frame))
            solution = instance.solve(self._last)
            answer["method"] = self._config.method
            add_solution(answer, instance, solution)
            add_prediction(answer, instance, solution.x, solution.x, self._config.x_format)
            add_scores(answer, instance, self._last)
        except ProblemError as error:
            raise rejection(error) from None
        self._last = solution.x

    def skip(self, frame: Frame) -> None:
        pass

    def state(self) -> State:
        return {
            "kind": "model",
            "layout": self._model.statement.variables.layout,
            "last": self._last,
        }

    def restore(self, state: State) -> bool:
        if (
            state.get("kind") != "model"
            or state["layout"] != self._model.statement.variables.layout
        ):
            return False
        self._last = state["last"]
        return True

    def _inputs(self, frame: Frame) -> dict[str, Any]:
        statement = self._model.statement
        values = read_fields(frame.fields, statement.fields)
        try:
            for key, now in statement.forecast_arguments(values).items():
                values[key] = np.repeat(now[None], statement.forecasts[key].length, axis=0)
        except ExpressionError as error:
            raise self._model.problem_error(error, values) from None
        values[PREVIOUS] = self._last
        return values
