"""The model of `kind = "regression"`: rows in, a soft sensor's estimates out."""

from typing import Any

import numpy as np

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.answers import add_diagnostics, add_points
from tvopt_stream.kinds.base import Answer, ModelFactory, State
from tvopt_stream.kinds.regression.factory import SensorFactory
from tvopt_stream.softsensor.scales import LARGEST
from tvopt_stream.softsensor.sensor import Estimate


class AbsentTarget:
    """Warns of a target that may be misspelt: at a stream's 10th row without, then each tenfold."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._rows, self._due = 0, 10

    def note(self, fields: Fields, answer: Answer) -> None:
        self._rows += 1
        if self._rows < self._due:
            return
        self._due *= 10
        absence = fields.missing(self._name)
        if absence.reason is Reason.MISSING_FIELD:
            import structlog  # late: it would be a fifth of the time that `check` takes

            log = structlog.get_logger()
            where = {"stream": answer.get("stream"), "key": answer.get("key")}
            log.warning("no target yet, so nothing is learnt", **where, cause=absence.cause)


class RegressionModel:
    def __init__(self, plan: SensorFactory, absent_target: AbsentTarget) -> None:
        self._plan = plan
        self._absent_target = absent_target
        self._sensor = plan.new_sensor()
        self._t: float | None = None

    def tick(self, frame: Frame, answer: Answer) -> None:
        values, target = self._read(frame.fields)
        periods = 1
        # Arrival times jitter, so without stamps only a long gap counts as more than one period.
        if frame.h and self._t is not None and (frame.stale or not frame.by_arrival):
            periods = round(max(1, min((frame.t - self._t) / frame.h, 1e9)))
        answer["learnt"] = self._sensor._targets_seen
        reading = self._sensor.step(np.array(values), target, periods, frame.h, frame.stale)
        self._t = frame.t
        self._describe(reading, target, answer)
        if target is None and not self._sensor.has_seen_target:
            self._absent_target.note(frame.fields, answer)

    def skip(self, frame: Frame) -> None:
        """Nothing to keep: the next frame's time shows the gap."""

    def importances(self) -> dict[str, float]:
        effects = np.abs(self._sensor.model().x) * self._sensor.features.scale
        return dict(
            sorted(zip(self._plan.names, effects.tolist(), strict=True), key=lambda e: -e[1])
        )

    def state(self) -> State:
        model = self._sensor.model()
        return {
            "meaning": self._meaning(),
            "features": self._plan.names,
            "lags": self._lags(),
            "t": self._t,
            "sensor": self._sensor.state(),
            "model": [model.x, model.intercept, self._sensor.features.centre.copy()],
        }

    def restore(self, state: State) -> bool:
        if state.get("meaning") != self._meaning():
            return False
        self._t = state["t"]
        same_inputs = state["features"] == self._plan.names and state["lags"] == self._lags()
        if same_inputs and self._sensor.fits(state["sensor"]):
            return self._sensor.restore(state["sensor"])
        coefficients, intercept, centre = state["model"]
        known = dict(zip(state["features"], coefficients.tolist(), strict=True))
        # A feature that is gone leaves its mean effect in the intercept.
        gone = np.isin(state["features"], self._plan.names, invert=True)
        self._sensor.seed(
            np.array([known.get(name, 0.0) for name in self._plan.names]),
            intercept + float(coefficients[gone].dot(centre[gone])),
        )
        return False

    def _meaning(self) -> list[Any]:
        return [self._plan.problem.target, self._plan.problem.loss == "logistic"]

    def _lags(self) -> list[int] | None:
        lags = self._plan.problem.lag_list
        return None if lags is None else list(lags)

    def _read(self, fields: Fields) -> tuple[list[float], float | None]:
        problem, number = self._plan.problem, fields.number
        values = []
        for name in self._plan.names:
            value = number(name)
            if value is None:
                raise fields.missing(name)
            if not -LARGEST < value < LARGEST:
                raise _too_large(name, value)
            values.append(value)
        target = number(problem.target)
        if target is not None:
            if not -LARGEST < target < LARGEST:
                raise _too_large(problem.target, target)
            if problem.loss == "logistic" and not 0 <= target <= 1:
                raise Rejected(
                    Reason.WRONG_SHAPE,
                    f"{problem.target} is {target:g}, but the logistic loss needs 0 or 1",
                )
        return values, target

    def _describe(self, reading: Estimate, target: float | None, answer: Answer) -> None:
        plan, sensor, estimate = self._plan, self._sensor, reading.estimate
        model = sensor.model()
        x = model.x[plan.to_config_order]
        corrected = x if model.corrected is model.x else model.corrected[plan.to_config_order]
        answer["method"] = plan.method
        add_points(answer, x, corrected, plan.config.x_format)
        answer["loss"] = answer["grad_norm"] = None
        if target is not None:
            answer["loss"], slope = sensor.loss_and_slope(target, estimate)
            answer["grad_norm"] = slope * reading.norm
            if plan.config.baseline:
                answer["baseline_loss"] = sensor.loss_and_slope(target, reading.baseline)[0]
        answer["estimate"], answer["target"] = estimate, target
        if reading.half_width is not None:
            answer["interval"] = [estimate - reading.half_width, estimate + reading.half_width]
        answer["coefficients"] = dict(zip(plan.problem.features, x.tolist(), strict=True))
        answer["intercept"] = model.intercept
        for feature, lag, coefficient in model.lagged:
            of_feature = answer.setdefault("lags", {}).setdefault(plan.names[feature], {})
            of_feature[str(lag)] = coefficient
        answer["drift"] = sensor.drift.signal
        if reading.step:
            add_diagnostics(answer, reading.step)
        if reading.lane is not None:
            answer["lane"] = reading.lane
        if reading.lane_resets:
            answer["lane_resets"] = reading.lane_resets
        if sensor.features.holding:
            answer["suspect"] = [plan.names[feature] for feature in sensor.features.held]
        elif target is not None and sensor.target.holding:
            answer["suspect"] = [plan.problem.target]


def _too_large(name: str, value: float) -> Rejected:
    return Rejected(Reason.NOT_FINITE, f"{name} is {value:g}, too large to be a reading")


def regression_models(config: TrackingConfig, limits: Limits) -> ModelFactory:
    plan = SensorFactory(config, limits)
    absent_target = AbsentTarget(plan.problem.target)
    return ModelFactory(
        new=lambda: RegressionModel(plan, absent_target),
        required=tuple(plan.problem.features),
        optional=(plan.problem.target,),
    )
