"""The model of `kind = "regression"`: rows in, a soft sensor's estimates out."""

from typing import Any

import numpy as np

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.engine.models.base import Answer, ModelKind, State
from tvopt_stream.ingest.frame import Frame


class RegressionModel:
    def __init__(self, target: str, features: list[str]) -> None:
        self._target, self._features = target, features
        self._x = np.zeros(len(features) + 1)
        self._covariance = 1e3 * np.eye(len(features) + 1)

    def tick(self, frame: Frame, answer: Answer) -> None:
        values = []
        for name in self._features:
            value = frame.fields.number(name)
            if value is None:
                raise frame.fields.missing(name)
            values.append(value)
        target = frame.fields.number(self._target)
        row = np.array([*values, 1.0])
        estimate = float(row @ self._x)
        loss = grad_norm = None
        if target is not None:
            error = target - estimate
            loss, grad_norm = error * error / 2, abs(error) * float(np.linalg.norm(row))
            spread = self._covariance @ row
            gain = spread / (0.99 + row @ spread)
            self._x = self._x + error * gain
            self._covariance = (self._covariance - np.outer(gain, spread)) / 0.99
            self._covariance = (self._covariance + self._covariance.T) / 2
        answer.update(
            method="auto",
            x=self._x,
            corrected=self._x,
            loss=loss,
            grad_norm=grad_norm,
            estimate=estimate,
            target=target,
            coefficients=dict(zip(self._features, self._x.tolist(), strict=False)),
            intercept=float(self._x[-1]),
        )

    def skip(self, frame: Frame) -> None:
        pass

    def state(self) -> State:
        return {"x": self._x, "covariance": self._covariance}

    def restore(self, state: State) -> bool:
        if np.shape(state.get("x", ())) != self._x.shape:
            return False
        self._x, self._covariance = state["x"], state["covariance"]
        return True


def regression_kind(config: TrackingConfig, limits: Limits) -> ModelKind:
    problem: Any = config.problem
    return ModelKind(
        new=lambda: RegressionModel(problem.target, problem.features),
        required=tuple(problem.features),
        optional=(problem.target,),
    )
