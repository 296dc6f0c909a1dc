"""What every soft sensor has: guarded inputs, past rows, a measure of its errors, and two verbs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.tracker import Step
from tvopt_stream.softsensor.bounds import Bounds, Range
from tvopt_stream.softsensor.guard.guard import Guard
from tvopt_stream.softsensor.history import (
    CLOCK,
    ESTIMATE,
    RUN,
    SPREAD,
    TARGET,
    TIME,
    Retention,
    RowHistory,
)
from tvopt_stream.softsensor.noise import RECENT_RATE, Drift, Interval, NoiseLevel
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.stateful import Stateful

REPLAYED = 128
"""The most rows that a new sensor learns from its predecessor: about 10 ms of work."""


@dataclass(slots=True, eq=False)
class Estimate:
    """The answer to a row."""

    value: float
    spread: float
    """The standard deviation to expect of its error; 0 while unknown, and for a probability."""
    baseline: float
    """Plain GD's estimate."""
    norm: float
    """The length of the standardised row."""
    lane: str | None = None
    lane_resets: int = 0
    half_width: float = 0.0
    """Of the prediction interval, or 0 if there is none."""
    step: Step | None = None
    """The tracker's own account, once the row's target has made it take a step."""


@dataclass(slots=True, eq=False)
class LinearModel:
    """Coefficients are in the sensors' own units."""

    x: Array
    corrected: Array
    intercept: float
    lagged: Sequence[tuple[int, int, float]] = ()
    """The feature, the lag and the coefficient of each delayed input."""


class SensorSettings(NamedTuple):
    loss: RowLoss = RowLoss("squared")
    coverage: float = 0.9
    retention: Retention = Retention()
    limits: Range | None = None
    """Of the target. With None, they are the values on which it has rested."""


class SoftSensor(Stateful, ABC):
    """An online regression. `estimate` answers a row; `learn` takes its target, now or later."""

    name: ClassVar[str]
    stored: ClassVar = {
        "guard": "guard",
        "history": "history",
        "drift": "drift",
        "noise": "_noise",
        "interval": "interval",
        "bounds": "bounds",
        "learnt": "learnt",
        "targets_seen": "_targets_seen",
        "floor": "_floor",
        "doubt": "_doubt",
        "doubt_seen": "_doubt_seen",
    }

    def __init__(self, features: int, settings: SensorSettings, depth: int = 2) -> None:
        self.loss = loss = settings.loss
        self.guard = Guard(features, loss.is_binary)
        self.features, self.target = self.guard.features, self.guard.target
        self.history = RowHistory(features, depth, settings.retention)
        self.drift = Drift(loss.is_robust)
        self.interval = Interval(settings.coverage)
        self.bounds = Bounds(settings.limits)
        self.learnt = 0
        """Targets learnt for this key, by this sensor and by those that it took over from."""
        self.latest = Estimate(0.0, 0.0, 0.0, 1.0)
        """The estimate of the row that was last answered or learnt."""
        self._noise = NoiseLevel(loss.is_robust)
        self._targets_seen = 0
        self._floor = 1e-100
        self._doubt = self._doubt_seen = 0.0
        """The variance that stand-ins add to the newest row, and to the last that had a target."""

    def estimate(
        self,
        t: float,
        values: Array,
        periods: int = 1,
        h: float = 1.0,
        stale: bool = False,
        again: bool = False,
        doubts: Array | None = None,
    ) -> Estimate:
        """Estimate the target of a new row, which comes `periods` of length h after the one before.

        `stale` says that past rows no longer lead up to it, and `again` that it is a fuller form of
        the last row, which it replaces unless that one has had its target. `doubts` is the
        covariance, in scales, of the errors of `values` that only stand in for readings.
        """
        features, history = self.features, self.history
        row = history.count - 1
        again = again and row >= 0 and history.is_open(row)
        if again:
            self.guard.readings(history.clock)
        features.frozen = None if doubts is None else doubts.diagonal() > 0
        if not features.admit(values):
            self.guard.review(values, history.clock + (0 if again else periods))
        if again:
            history.renew(t, features.last)
        else:
            row = history.append(t, features.last, periods, stale)
            self._advance(t, periods, h, stale)
        self.latest = latest = self._estimate(row, features.last, history.clock)
        latest.value, cut = self.bounds.bounded(latest.value, latest.spread)
        if doubts is not None:
            latest.spread = self._with_doubts(latest.spread, doubts)
        latest.half_width = half_width = self.interval.half_width(latest.spread) + cut
        history.note_answer(row, latest.value, latest.spread, half_width, self.learnt)
        return latest

    def estimate_again(self) -> Estimate:
        """The present estimate for the newest row, which is neither noted nor counted."""
        row = self.history.count - 1
        return self._estimate(row, self.history.values[row], self.history.clock)

    def keep(self, t: float, values: Array, step: float) -> int:
        """File a row that gets no answer, and give its index. `step` is the usual one."""
        features = self.features
        wild = features.wild(values - features.last) & (features.scale > 0)
        row = self.history.insert(t, np.where(wild, features.last, values), step)
        if wild.any():
            self.guard.suspect(int(self.history.notes[row, CLOCK]), values)
        return row

    def replace(self, row: int, values: Array) -> None:
        """Give a row of the history other features. A spike among them is held back."""
        kept = self.history.values[row]
        wild = self.features.wild(values - kept) & (self.features.scale > 0)
        if wild.any():
            self.guard.suspect(int(self.history.notes[row, CLOCK]), values)
        np.copyto(kept, values, where=~wild)

    def learn(self, target: float, h: float = 1.0) -> bool:
        """Learn the target of the row that was just estimated; False if it looks like a spike."""
        history, latest = self.history, self.latest
        row = history.count - 1
        if self.features.holding or self.target.would_hold(target):
            return self.learn_late(row, target, history.last_time, h)
        history.close(row, target, history.last_time)
        self._take(row, history.clock, target, latest.value, latest.spread, h)
        return True

    def learn_late(self, row: int, target: float, t: float, h: float = 1.0) -> bool:
        """Learn a target of time `t` with any row of `history`, by the model as it is now."""
        history = self.history
        clock, answered, spread = history.notes[row, [CLOCK, ESTIMATE, SPREAD]].tolist()
        clock = int(clock)
        is_sound = self._screen(row, clock, target)
        history.close(row, target if is_sound else math.nan, t)
        if is_sound:
            self.latest = latest = self._estimate(row, history.values[row], clock)
            latest.value = self.bounds.bounded(latest.value, latest.spread)[0]
            self._take(row, clock, target, answered, spread, h)
        return is_sound

    @abstractmethod
    def model(self) -> LinearModel:
        """The linear part of the model."""

    def effects(self) -> Array:
        """For each feature, how far a change of one standard deviation moves the estimate."""
        model = self.model()
        slopes = model.x.copy()
        for feature, _, coefficient in model.lagged:
            slopes[feature] += coefficient
        effects: Array = slopes * self.features.scale
        return effects

    @abstractmethod
    def seed(self, coefficients: Array, intercept: float | None) -> None:
        """Start from this model instead of from zeros."""

    def take_over(self, other: "SoftSensor") -> None:
        """Learn the last rows of a sensor with no more features, and go on from its history."""
        history = other.history
        history.widen(len(self.features.last))
        first = max(history.count - REPLAYED, 0)
        self.history.clock = int(history.notes[first, CLOCK]) - 1 if history.count else 0
        for row in range(first, history.count):
            t, clock, run, target = history.notes[row, [TIME, CLOCK, RUN, TARGET]].tolist()
            self.estimate(t, history.values[row], int(clock) - self.history.clock, stale=not run)
            if not math.isnan(target):
                self.learn(target)
        history.depth, history.context = self.history.depth, self.history.context
        if other.learnt > self.learnt:
            self.bounds = other.bounds
        self.history, self.learnt = history, other.learnt

    def loss_and_slope(self, target: float, estimate: float) -> tuple[float, float]:
        return self.loss.value_and_slope(target, estimate, self._noise.level or self._floor)

    def _advance(self, t: float, periods: int, h: float, stale: bool) -> None:
        """A new row has been added to the history."""

    @abstractmethod
    def _estimate(self, row: int, values: Array, clock: int) -> Estimate:
        """The model's present estimate for a row of the history."""

    @abstractmethod
    def _learn(self, row: int, clock: int, target: float, h: float) -> None:
        """Update the model. `_estimate` has just been called for this row, and gave `latest`."""

    def _expect_effect(self, jumps: Array, surprise: float) -> None:
        """The features' `jumps` are real, and move the target by about `surprise`."""

    def _leverage(self) -> float:
        """The model's own variance on the row last estimated, in units of the noise's."""
        return 0.0

    def _take(
        self, row: int, clock: int, target: float, answered: float, spread: float, h: float
    ) -> None:
        self.target.admit_one(target)
        # Errors below this are rounding, and say nothing.
        self._floor = 1e-9 * self.target.scale.item(0) + 1e-13 * abs(target) + 1e-100
        if spread:
            self.interval.observe(target - answered, spread)
        self.bounds.observe(target, is_next=row > 0 and not self.history.is_open(row - 1))
        self._learn(row, clock, target, h)
        self._doubt_seen += RECENT_RATE * (self._doubt - self._doubt_seen)
        self._targets_seen += 1
        self.learnt += 1

    def _screen(self, row: int, clock: int, target: float) -> bool:
        """Whether to learn from a row. A jump that its target confirms is put back into it."""
        guard, values = self.guard, self.history.values[row]
        readings = guard.readings(clock)
        if readings is not None:
            jumps, surprise = readings - values, target - self._estimate(row, values, clock).value
            effect, level = float(self.model().x.dot(jumps)), self._noise.level or math.inf
            # A fault of the link puts one error code into the features and the target alike.
            if self.loss.is_binary or target in readings[jumps != 0]:
                return False
            if not guard.confirms_features(clock, jumps, target, surprise, effect, level):
                return False
            self.features.confirm(jumps, is_newest=row == self.history.count - 1)
            values[:] = readings
            self._expect_effect(jumps, surprise)
        elif not self.target.would_hold(target):
            return True
        else:
            estimate = self._estimate(row, values, clock).value
            if not guard.confirms_target(clock, values, target, estimate, self._leverage()):
                self.target.admit_one(target)
                return False
        self.target.confirm(np.array([target]) - self.target.last, is_newest=False)
        return True

    def _with_doubts(self, spread: float, doubts: Array) -> float:
        """Add the stand-ins' effect, as far as the last targets' errors do not show it yet."""
        effects = self.effects()
        self._doubt = float(effects.dot(doubts).dot(effects))
        unseen = math.sqrt(max(self._doubt - self._doubt_seen, 0.0))
        # The interval's correction was learnt on other errors, and does not hold for this one.
        return spread and math.hypot(spread, unseen / self.interval.correction)

    def _forget_errors(self) -> None:
        self._noise, self.drift = NoiseLevel(self.loss.is_robust), Drift(self.loss.is_robust)
        self.bounds.forget()

    def _usual_spread(self) -> float:
        """Three errors are the fewest that say anything about their size."""
        return 0.0 if self._targets_seen < 3 or self.loss.is_binary else self._noise.level
