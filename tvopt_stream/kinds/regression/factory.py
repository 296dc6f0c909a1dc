"""From a stream's config to the soft sensor that each of its keys gets."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast
from zoneinfo import ZoneInfo

import numpy as np

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.field_plan import FieldPlan
from tvopt_stream.ingest.fields import picker
from tvopt_stream.kinds.tracker_adapter import TrackerAdapter, build_set, tracker_makers
from tvopt_stream.optim.settings import Traits
from tvopt_stream.softsensor.bounds import UNLIMITED, Range
from tvopt_stream.softsensor.ensemble.kalman_ensemble import KalmanEnsemble
from tvopt_stream.softsensor.forecaster import TargetForecaster
from tvopt_stream.softsensor.history import Retention
from tvopt_stream.softsensor.inputs.stand_ins import StandIns
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.softsensor.sensor import SensorSettings, SoftSensor
from tvopt_stream.softsensor.start_up import StartUpRegression
from tvopt_stream.softsensor.window.windowed_regression import WindowedRegression, WindowSettings

if TYPE_CHECKING:
    from tvopt_stream.kinds.regression.config import RegressionKind

MOST_FILTERED_FEATURES = 256
"""A Kalman lane costs the square of this; with more features, `auto` fits a window."""
MOST_LAGGED_INPUTS = 256
LARGEST_HISTORY = 32 << 20
"""Bytes for a key's waiting rows once a delay is set: at eight features, 1 Hz for almost 3 days."""


class SensorFactory:
    """Chooses a stream's estimator, and makes one for each key.

    A sensor takes the features sorted by name, so their order in the config changes nothing.
    """

    def __init__(self, config: TrackingConfig, limits: Limits) -> None:
        self.config, self.problem = config, cast("RegressionKind", config.problem)
        features = self.problem.features
        if len(features) > limits.dimension:
            raise ConfigError(
                f"problem.features: lists {len(features)}, but limits.dimension is "
                f"{limits.dimension}"
            )
        # What each row asks for is copied, as a config's attributes are slow to read.
        self.method, self.x_format = config.method, config.x_format
        self.has_baseline = config.baseline
        self.zone = ZoneInfo(config.timezone) if isinstance(config, InputConfig) else None
        self.features, self.target = features, self.problem.target
        self.target_delay = self.problem.target_delay
        self.is_binary = self.problem.loss == "logistic"
        traits = Traits(has_hessian=self.problem.loss != "absolute", dimension=len(features))
        TrackerAdapter.configured(config, traits)  # refuses what cannot work
        self._order = sorted(range(len(features)), key=features.__getitem__)
        self.names = [features[place] for place in self._order]
        self.pick = picker(self.names)
        self.to_config_order = np.argsort(self._order)
        self.optional, target_limits, self.watches_repeats = self._field_settings()
        if config.method != "auto" and (config.tracker.beta or config.tracker.zeta):
            target_limits = target_limits or UNLIMITED  # such a method is the paper's, and no more
        loss = RowLoss(self.problem.loss, self.problem.scale)
        self._settings = SensorSettings(
            loss, self.problem.coverage, self._retention(), target_limits
        )
        reason, tracker = self._reason_for_window(), config.tracker
        self.can_fail = reason is not None
        """Whether a row can fail in the sensor, as a tracker's step can overflow."""
        self.forecasts_errors = (
            self.method == "auto" and self.problem.lags is None and not self.is_binary
        )
        given = (tracker.x0, tracker.beta, tracker.zeta, reason)
        self.starts_small = not (config.baseline or self.is_binary) and given == (None,) * 4
        """Whether a key's first rows go to a `StartUpRegression`, which takes no such settings."""
        self._build: Callable[[int], SoftSensor]
        if reason:
            self._build, self.estimator = self._windowed(reason), WindowedRegression.name
        else:
            self._build, self.estimator = self._ensemble(), KalmanEnsemble.name
        self.description = f"{self.estimator}: " + (
            f"a linear fit to the last {self._window_size()} targets, because of {reason}"
            if reason
            else "drifting linear models, with curves and cycles where the errors show them"
        )

    def new_sensor(self, columns: int, *, is_young: bool | None = None) -> SoftSensor:
        """`columns` counts the features, and then the columns for their words."""
        if self.starts_small if is_young is None else is_young:
            return StartUpRegression(columns, self._settings)
        sensor = self._build(columns)
        if self.config.tracker.x0 is not None:
            x0 = np.broadcast_to(self.config.tracker.x0, len(self.names))[self._order]
            sensor.seed(np.pad(x0, (0, columns - len(x0))), None)
        return sensor

    def new_forecaster(self, columns: int) -> TargetForecaster | None:
        horizon = self.problem.horizon
        return TargetForecaster(columns, horizon, self._settings) if horizon else None

    def new_stand_ins(self, columns: int) -> StandIns | None:
        return StandIns(columns) if self.optional else None

    def suffices(self, values: Sequence[object]) -> bool:
        """Whether a row can be made of these features, with None for those that are absent."""
        absent = {name for name, value in zip(self.names, values, strict=True) if value is None}
        return absent <= self.optional and len(absent) < len(values)

    def _field_settings(self) -> tuple[frozenset[str], Range | None, bool]:
        """The optional features, the target's limits, and whether it may be repeated unawares."""
        config = self.config
        if not isinstance(config, InputConfig):
            return frozenset(), None, True
        plan = FieldPlan(config, self.features, [self.target], self.target, sends_changes=False)
        optional = frozenset(filter(plan.is_optional, self.features))
        rule, table = plan.rules.of(self.target), config.fields.get(self.target)
        is_said = table is not None and "repeats" in table.model_fields_set
        limits = None if rule.limits is None else (rule.limits[0], rule.limits[1])
        return optional, limits, not is_said

    def _retention(self) -> Retention:
        longest, delay = self.problem.max_delay, self.problem.target_delay
        if longest is None and delay is None:
            return Retention()
        return Retention(longest or max(2 * (delay or 0.0), Retention().seconds), LARGEST_HISTORY)

    def _window_size(self) -> int:
        """A 0 or 1 tells less than a number, so the logistic loss needs more rows."""
        least = 512 if self.is_binary else 64
        return self.problem.window or max(least, min(4 * len(self.names), 1024))

    def _reason_for_window(self) -> str | None:
        """The setting, if any, that asks for more than Kalman lanes can do."""
        problem, tracker = self.problem, self.config.tracker
        reasons = {
            f'method = "{self.method}"': self.method != "auto",
            f'corrector = "{tracker.corrector}"': tracker.corrector != "gradient",
            "steps": tracker.steps is not None,
            "a constraint": self.config.constraint is not None,
            "l1": problem.l1 > 0,
            "l2": problem.l2 > 0,
            "window": problem.window is not None,
            f"over {MOST_FILTERED_FEATURES} features": len(self.names) > MOST_FILTERED_FEATURES,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _ensemble(self) -> Callable[[int], SoftSensor]:
        count, lags, tracker = len(self.names), self.problem.lag_list, self.config.tracker
        if lags and count * len(lags) > MOST_LAGGED_INPUTS:
            raise ConfigError(
                f"problem.lags: {len(lags)} lags of {count} features are over "
                f"{MOST_LAGGED_INPUTS} inputs; list only the lags that matter, such as [1, 24], "
                "or leave lags out to have them found"
            )
        return lambda columns: KalmanEnsemble(
            columns, self._settings, lags, tracker.beta, tracker.zeta
        )

    def _windowed(self, reason: str) -> Callable[[int], SoftSensor]:
        if self.problem.lags:
            raise ConfigError(
                f'problem.lags: cannot go with {reason}; lags work with method = "auto" and no '
                "constraint, l1, l2, window, corrector or steps"
            )
        settings = WindowSettings(
            size=self._window_size(),
            trackers=tracker_makers(self.config),
            constraint=build_set(self.config.constraint),
            order=self._order,
            forecasts_errors=self.forecasts_errors,
        )
        return lambda columns: WindowedRegression(columns, self._settings, settings)
