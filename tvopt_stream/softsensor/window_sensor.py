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
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.softsensor.scaled_set import ScaledSet
from tvopt_stream.softsensor.scales import QUIET
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, Sensor
from tvopt_stream.softsensor.soft_sensor import KalmanEnsemble

FARTHEST = 300.0
"""A coefficient learnt on a range this many times too narrow is dropped."""
DIVERGED = 1e6
"""Standardised coefficients this many times the target's scale have diverged."""


class WindowSettings(NamedTuple):
    size: int
    trackers: Sequence[Callable[..., Tracker]]
    """Each takes `constraint` and `x0`. A second one is the baseline."""
    constraint: ConvexSet | None
    order: list[int]
    """For each feature, its place in the constraint's points."""
    forecasts_errors: bool


class WindowedRegression(Sensor):
    saved = Sensor.saved + " _units _centre _x _offsets _now _errors"

    def __init__(
        self, features: int, loss: RowLoss, coverage: float, settings: WindowSettings
    ) -> None:
        super().__init__(features, loss, coverage)
        self._settings = settings
        self._window = np.zeros((0, features + 1))
        self._units, self._centre = np.ones(features), np.zeros(features)
        self._x = np.zeros((2, features))
        """The standardised coefficients of the tracker and of the baseline."""
        self._corrected = self._x[0]
        self._offsets = [0.0, 0.0]
        """Their scores at `_centre`."""
        self._now = 0.0
        self._coverage = coverage
        self._errors = self._new_forecaster()
        self._start_trackers()

    def step(
        self, values: Array, target: float | None, periods: int, h: float, stale: bool
    ) -> Estimate:
        is_sound = self.features.admit(values)
        if self.target.changed:
            self._follow_target()
        if self.features.changed:
            self._follow_scales()
        self._now += periods * h
        row = (self.features.last - self._centre) / self._units
        fitted, baseline = self._loss.mean(self._x.dot(row) + self._offsets).tolist()
        estimate, half_width = fitted, self._half_width()
        error = None
        if target is not None and is_sound and self._admit_target(target):
            error = target - fitted
        if self._errors:
            known = error if self._targets_seen else None
            forecast = self._errors.step(values[:0], known, periods, h, stale)
            estimate, half_width = fitted + forecast.estimate, forecast.half_width

        step = None
        if target is not None and error is not None:
            if half_width is not None:
                self._interval.observe(error, half_width)
            if self._targets_seen:
                self._noise.observe(error, self._floor)
                self.drift.has_changed(error, self._floor)
            step = self._learn(target, h, stale)
        lane, resets = (step.lane, step.lane_resets) if step else (None, 0)
        self._corrected = step.corrected if step else self._x[0]
        return Estimate(
            estimate, half_width, baseline, math.hypot(1, norm(row)), lane, resets, step
        )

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
        self._window = state["window"][-self._settings.size :]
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
        return isinstance(self._settings.constraint, Box | None)

    def _learn(self, target: float, h: float, stale: bool) -> Step:
        kept = self._window[max(0, len(self._window) + 1 - self._settings.size) :]
        self._window = window = np.vstack((kept, np.append(self.features.last, target)))
        self._targets_seen += 1
        centre = window[0, :-1] + (window[:, :-1] - window[0, :-1]).mean(axis=0)
        moves = self._x.dot((centre - self._centre) / self._units).tolist()
        self._centre = centre
        rows, targets = (window[:, :-1] - centre) / self._units, window[:, -1].copy()
        level = self._noise.level or self._floor
        steps = []
        for place, tracker in enumerate(self._trackers):
            guess = self._offsets[place] + moves[place]
            offset = self._loss.best_offset(rows.dot(self._x[place]), targets, guess)
            problem = self._loss.problem(rows, targets, offset, level)
            step = tracker.step(problem, self._now, h=h, stale=stale)
            if norm(step.x) > DIVERGED * (self.target.scale.item(0) + norm(self._origin) or 1):
                self._trackers[place] = self._new_tracker(place, self._origin)
                step.x = step.corrected = self._origin
                step.lane_resets += 1
                offset = self._loss.best_offset(rows.dot(step.x), targets, 0.0)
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
        inner, self._set = self._settings.constraint, None
        self._origin = np.zeros_like(self._units)
        if inner:
            self._set = ScaledSet(inner, self._units, self._settings.order)
            self._origin = self._set.project(self._origin)
            for x in self._x:
                if not self._set.contains(x):
                    x[:] = self._set.project(x)
        places = range(len(self._settings.trackers))
        self._trackers = [self._new_tracker(place, self._x[place]) for place in places]

    def _new_forecaster(self) -> KalmanEnsemble | None:
        """The lanes, with no features, that forecast the window model's next error."""
        forecasts = self._settings.forecasts_errors and not self._loss.is_binary
        return KalmanEnsemble(0, self._loss, self._coverage) if forecasts else None

    def _new_tracker(self, place: int, x0: Array) -> Tracker:
        return self._settings.trackers[place](constraint=self._set, x0=x0)
