"""From a stream's config to the soft sensor that each of its keys gets."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.kinds.regression.config import RegressionKind
from tvopt_stream.kinds.tracker_adapter import TrackerAdapter, build_set
from tvopt_stream.optim.settings import Traits
from tvopt_stream.optim.tracker import Tracker
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.softsensor.sensor import Sensor
from tvopt_stream.softsensor.soft_sensor import KalmanEnsemble
from tvopt_stream.softsensor.window_sensor import WindowedRegression, WindowSettings

MOST_FILTERED_FEATURES = 256
"""A Kalman lane costs the square of this; with more features, `auto` fits a window."""
MOST_LAGGED_INPUTS = 256


class SensorFactory:
    """A sensor takes the features sorted by name, so their order in the config changes nothing."""

    def __init__(self, config: TrackingConfig, limits: Limits) -> None:
        assert isinstance(config.problem, RegressionKind)
        self.config, self.problem = config, config.problem
        features = self.problem.features
        if len(features) > limits.dimension:
            raise ConfigError(
                f"problem.features: lists {len(features)}, but limits.dimension is "
                f"{limits.dimension}"
            )
        self.method = config.method
        traits = Traits(has_hessian=self.problem.loss != "absolute", dimension=len(features))
        TrackerAdapter.configured(config, traits)  # refuses what cannot work
        self._order = sorted(range(len(features)), key=features.__getitem__)
        self.names = [features[place] for place in self._order]
        self.to_config_order = np.argsort(self._order)
        self._loss = RowLoss(self.problem.loss, self.problem.scale)
        self._build: Callable[[], Sensor]
        if reason := self._reason_for_window():
            self._build = self._window_sensor(reason)
        else:
            self._build = self._soft_sensor()

    def new_sensor(self) -> Sensor:
        sensor = self._build()
        if self.config.tracker.x0 is not None:
            x0 = np.broadcast_to(self.config.tracker.x0, len(self.names))
            sensor.seed(x0[self._order], None)
        return sensor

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

    def _soft_sensor(self) -> Callable[[], Sensor]:
        count, lags, tracker = len(self.names), self.problem.lag_list, self.config.tracker
        if lags and count * len(lags) > MOST_LAGGED_INPUTS:
            raise ConfigError(
                f"problem.lags: {len(lags)} lags of {count} features are over "
                f"{MOST_LAGGED_INPUTS} inputs; list only the lags that matter, such as [1, 24], "
                "or leave lags out to have them found"
            )
        coverage = self.problem.coverage
        return partial(
            KalmanEnsemble, count, self._loss, coverage, lags, tracker.beta, tracker.zeta
        )

    def _window_sensor(self, reason: str) -> Callable[[], Sensor]:
        problem, tracker, count = self.problem, self.config.tracker, len(self.names)
        if problem.lags:
            raise ConfigError(
                f'problem.lags: cannot go with {reason}; lags work with method = "auto" and no '
                "constraint, l1, l2, window, corrector or steps"
            )
        penalised = partial(Tracker, l1=problem.l1, l2=problem.l2)
        trackers = [partial(penalised, self.method, **tracker.model_dump(exclude={"method", "x0"}))]
        if self.config.baseline:
            same_steps = {"beta", "steps"} if tracker.corrector == "gradient" else set()
            trackers.append(partial(penalised, "gd", **tracker.model_dump(include=same_steps)))
        settings = WindowSettings(
            size=problem.window or max(512 if self._loss.is_binary else 64, min(4 * count, 1024)),
            trackers=trackers,
            constraint=build_set(self.config.constraint),
            order=self._order,
            forecasts_errors=self.method == "auto" and problem.lags is None,
        )
        return partial(WindowedRegression, count, self._loss, problem.coverage, settings)
