"""Regression by any `Tracker`: f(x; t) is the mean loss of a linear model on the last rows.

The tracker sees the features centred on the window and divided by their scales, so raw units
work. Those scales are powers of two, so a point that is feasible in one system of units is
exactly feasible in the other. The intercept is not part of x: no penalty or constraint binds it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.box import Box
from tvopt_stream.optim.tracker import Step, Tracker
from tvopt_stream.softsensor.bounds import UNLIMITED
from tvopt_stream.softsensor.ensemble.kalman_ensemble import KalmanEnsemble
from tvopt_stream.softsensor.guard.scales import QUIET
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, SensorSettings, SoftSensor
from tvopt_stream.softsensor.window.scaled_set import ScaledSet

FARTHEST = 300.0
"""A coefficient learnt on a range this many times too narrow is dropped."""
DIVERGED = 1e6
"""Standardised coefficients this many times the target's scale have diverged."""


class WindowSettings(NamedTuple):
    """The window's length, and how it is fitted."""

    size: int
    trackers: Sequence[Callable[..., Tracker]]
    """Each takes `constraint` and `x0`. A second one is the baseline."""
    constraint: ConvexSet | None
    order: list[int]
    """For each feature, its place in the constraint's points."""
    forecasts_errors: bool


class WindowedRegression(SoftSensor):
    """A linear model that a `Tracker` fits to the last rows that had a target."""

    name = "window"
    stored = SoftSensor.stored | {
        "units": "_units",
        "centre": "_centre",
        "x": "_x",
        "offsets": "_offsets",
        "now": "_now",
        "is_stale": "_is_stale",
        "errors": "_errors",
    }

    def __init__(self, features: int, settings: SensorSettings, window: WindowSettings) -> None:
        super().__init__(features, settings)
        self._settings, self._window_settings = settings, window
        self._window = np.zeros((0, features + 1))
        self._units, self._centre = np.ones(features), np.zeros(features)
        self._x = np.zeros((2, features))
        """The standardised coefficients of the tracker and of the baseline."""
        self._corrected = self._x[0]
        self._offsets = [0.0, 0.0]
        """Their scores at `_centre`."""
        self._now = 0.0
        """The tracker's clock."""
        self._is_stale = False
        """Whether the newest row came after a break."""
        self._fitted = 0.0
        self._errors = self._new_forecaster()
        self._start_trackers()

    def _advance(self, t: float, periods: int, h: float, stale: bool) -> None:
        self._now += periods * h
        self._is_stale = stale
        if self.target.changed:
            self._follow_target()
        if self._errors:
            self._errors.estimate(t, self._centre[:0], periods, h, stale)

    def _estimate(self, row: int, values: Array, clock: int) -> Estimate:
        if self.features.changed:
            self._follow_scales()
        standardised = (values - self._centre) / self._units
        self._fitted, baseline = self.loss.mean(self._x.dot(standardised) + self._offsets).tolist()
        value, spread = self._fitted, self._usual_spread()
        if self._errors and self._errors.history.count and clock == self.history.clock:
            forecast = self._errors.estimate_again()
            value, spread = value + forecast.value, forecast.spread
        self._corrected = self._x[0]
        return Estimate(value, spread, baseline, math.hypot(1, norm(standardised)))

    def _learn(self, row: int, clock: int, target: float, h: float) -> None:
        error, t = target - self._fitted, self.history.times.item(row)
        if self._targets_seen:
            self._noise.observe(error, self._floor)
            self.drift.has_changed(error, self._floor)
            if self._errors:
                place = self._errors.history.row_at(t, h)
                if place is not None and place < self._errors.history.count:
                    self._errors.learn_late(place, error, t, h)
        step = self._fit(self.history.values[row], target, h)
        self._is_stale, self._corrected = False, step.corrected
        latest = self.latest
        latest.lane, latest.lane_resets, latest.step = step.lane, step.lane_resets, step

    def model(self) -> LinearModel:
        x = self._x[0] / self._units
        intercept = self._offsets[0] - float(x.dot(self._centre))
        return LinearModel(x, self._corrected / self._units, intercept)

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._x[:] = coefficients * self._units
        self._offsets[:] = [intercept or 0.0] * 2
        self._start_trackers()

    def state(self) -> dict[str, Any]:
        trackers = [tracker.state() for tracker in self._trackers]
        return {**super().state(), "window": self._window, "trackers": trackers}

    def restore(self, state: dict[str, Any]) -> bool:
        super().restore(state)
        self._window = state["window"][-self._window_settings.size :]
        if not self._can_scale_apart and (self._units != self._units[0]).any():
            self._change_units(np.full_like(self._units, self._units.max()))
            return False
        stored = self._x.copy()
        self._start_trackers()
        fitted = len(state["trackers"]) <= len(self._trackers)
        for place, (tracker, saved) in enumerate(
            zip(self._trackers, state["trackers"], strict=False)
        ):
            fitted &= tracker.restore(saved)
            if tracker.x is not None:
                self._x[place] = tracker.x
        return fitted and bool((self._x[0] == stored[0]).all())

    @property
    def _can_scale_apart(self) -> bool:
        return isinstance(self._window_settings.constraint, Box | None)

    def _fit(self, values: Array, target: float, h: float) -> Step:
        kept = self._window[max(0, len(self._window) + 1 - self._window_settings.size) :]
        self._window = window = np.vstack((kept, np.append(values, target)))
        centre = window[0, :-1] + (window[:, :-1] - window[0, :-1]).mean(axis=0)
        moves = self._x.dot((centre - self._centre) / self._units).tolist()
        self._centre = centre
        rows, targets = (window[:, :-1] - centre) / self._units, window[:, -1].copy()
        level = self._noise.level or self._floor
        steps = []
        for place, tracker in enumerate(self._trackers):
            guess = self._offsets[place] + moves[place]
            offset = self.loss.best_offset(rows.dot(self._x[place]), targets, guess)
            problem = self.loss.problem(rows, targets, offset, level)
            step = tracker.step(problem, self._now, h=h, stale=self._is_stale)
            if norm(step.x) > DIVERGED * (self.target.scale.item(0) + norm(self._origin) or 1):
                self._trackers[place] = self._new_tracker(place, self._origin)
                step.x = step.corrected = self._origin
                step.lane_resets += 1
                offset = self.loss.best_offset(rows.dot(step.x), targets, 0.0)
            self._x[place], self._offsets[place] = step.x, offset
            steps.append(step)
        return steps[0]

    def _follow_target(self) -> None:
        if self.target.narrowed.any():
            # The target was faulty for a while, and has spoilt all that was learnt.
            self._forget_errors()
            self._errors = self._new_forecaster()
            self._window = self._window[-QUIET:]
            self.seed(self._origin / self._units, self.target.centre.item(0))
        self.target.acknowledge()

    def _follow_scales(self) -> None:
        scale = self.features.scale
        if not self._can_scale_apart:
            scale = np.full_like(scale, scale.max())
        off = (scale > 2 * self._units) | ((scale > 0) & (scale < self._units / 2))
        if off.any():
            units = self._units.copy()
            units[off] = np.exp2(np.round(np.log2(scale[off])))
            if self._targets_seen > 1:
                self._x[:, units > FARTHEST * self._units] = 0
            if self.features.narrowed.any():
                self._window = self._window[-QUIET:]
            self._change_units(units)
        self.features.acknowledge()

    def _change_units(self, units: Array) -> None:
        self._x *= units / self._units
        self._units = units
        self._start_trackers()

    def _start_trackers(self) -> None:
        inner, self._set = self._window_settings.constraint, None
        self._origin = np.zeros_like(self._units)
        if inner:
            self._set = ScaledSet(inner, self._units, self._window_settings.order)
            self._origin = self._set.project(self._origin)
            for x in self._x:
                if not self._set.contains(x):
                    x[:] = self._set.project(x)
        places = range(len(self._window_settings.trackers))
        self._trackers = [self._new_tracker(place, self._x[place]) for place in places]

    def _new_forecaster(self) -> KalmanEnsemble | None:
        """The lanes, with no features, that forecast the window model's next error."""
        forecasts = self._window_settings.forecasts_errors
        return KalmanEnsemble(0, self._settings._replace(limits=UNLIMITED)) if forecasts else None

    def _new_tracker(self, place: int, x0: Array) -> Tracker:
        return self._window_settings.trackers[place](constraint=self._set, x0=x0)
