"""`auto` for regression: Kalman lanes, their mix, and larger models where the errors call for them.

>>> sensor = KalmanEnsemble(1, SensorSettings())
>>> for t, volts in enumerate([229.0, 231.0, 230.0, 233.0, 228.0] * 20):
...     before = sensor.estimate(t, np.array([volts]))
...     is_learnt = sensor.learn(2 * volts - 400)
>>> round(sensor.estimate(100, np.array([232.0])).value, 1)
64.0
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.ensemble.answered_rows import AnsweredRows
from tvopt_stream.softsensor.ensemble.models import Models
from tvopt_stream.softsensor.ensemble.target_age import NEVER, TargetAge
from tvopt_stream.softsensor.inputs.feature_map import FeatureMap
from tvopt_stream.softsensor.lanes.bank import FREE, GD, LANES, SLOW, SLOWEST
from tvopt_stream.softsensor.lanes.lane_mix import LaneMix
from tvopt_stream.softsensor.lanes.transients import Transients
from tvopt_stream.softsensor.rare.rare_targets import RARE
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, SensorSettings, SoftSensor

SURPRISE = 0.45
"""The trust in a row whose error is three noise levels."""
SETTLED = 1024
"""Targets after the last change. From then on, one in four is enough for the search for lags."""


class KalmanEnsemble(SoftSensor):
    """A mix of linear models with drifting coefficients.

    `lags` None searches, and () uses none. `beta` and `zeta` are for GD and FOA-Min.
    """

    name = "kalman"
    stored = SoftSensor.stored | {
        "models": "_models",
        "ages": "_ages",
        "answered": "_answered",
        "transients": "_transients",
        "is_seeded": "_is_seeded",
    }

    def __init__(
        self,
        features: int,
        settings: SensorSettings,
        lags: tuple[int, ...] | None = None,
        beta: float | None = None,
        zeta: float | None = None,
    ) -> None:
        self._is_lagged = is_lagged = lags != ()
        self._columns = columns = FeatureMap(features, lags, len(LANES) if is_lagged else FREE)
        super().__init__(features, settings, columns.delays.depth)
        self.history.context = max(lags or (1,))
        self._lane_mix = lane_mix = LaneMix(columns, self.loss, beta, zeta)
        self._models = Models(columns, lane_mix, self.guard, is_lagged and not self.loss.is_binary)
        self._ages, self._answered = TargetAge(), AnsweredRows()
        self._transients = Transients(len(lane_mix.votes))
        self._is_seeded = False
        # Of the row last estimated: the last target's age, and for a transient, the usual estimate.
        self._age = NEVER
        self._calm_estimate: float | None = None

    def model(self) -> LinearModel:
        columns = self._columns
        theta, intercept = self._lane_mix.lanes.blend(self._lane_mix.mixer.steady_weights)
        x = theta[columns.features]
        lagged = columns.delays.describe(theta[columns.delayed]) if columns.delays.used else ()
        return LinearModel(x, x, intercept, lagged)

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._lane_mix.lanes.theta[:, self._columns.features] = coefficients
        self._lane_mix.lanes.theta[:, 0] = intercept or 0.0
        self._is_seeded = True

    def take_over(self, other: SoftSensor) -> None:
        super().take_over(other)
        if isinstance(other, KalmanEnsemble) and other.learnt:
            # The last rows hold few targets where targets are rare. The lanes remember them all.
            self._models.rescale()
            self._lane_mix.lanes.inherit(other._lane_mix.lanes, other._columns.features.stop)
            self._noise, self.interval = other._noise, other.interval
            self._ages.usual, self._targets_seen = other._ages.usual, other._targets_seen
            self._models.is_blank = False

    def _advance(self, t: float, periods: int, h: float, stale: bool) -> None:
        if stale:
            self._ages.last_break = self.history.clock

    def _estimate(self, row: int, values: Array, clock: int) -> Estimate:
        lane_mix, rare = self._lane_mix, self._models.rare
        if self.features.changed or self.target.jumped:
            self._follow_scales()
        self._columns.fill(values, self.history, row)
        norm, resets = lane_mix.estimate(self.target.scale.item())
        self._age = age = self._ages.at(clock) if self._targets_seen else NEVER
        if self._answered.wait and clock == self.history.clock:
            self._answered.keep(clock, self._columns.row, lane_mix.mix, age)
        value, spread, leader = self._refined(clock), self._usual_spread(), lane_mix.mixer.leader
        is_rare, staleness = self._ages.usual >= RARE, 0.0
        if age != 1:
            if is_rare:
                spread = spread and max(spread, self._noise.usual)
            if staleness := self._ages.staleness(age):
                unaided = lane_mix.unaided
                value += staleness * (
                    lane_mix.mix + unaided.vote(lane_mix.votes, self._ages.missed(age)) - value
                )
                spread = spread and max(spread, staleness**0.5 * unaided.spread)
                leader = SLOW if staleness > 0.5 else leader
        spread = lane_mix.widened(spread, self._targets_seen, is_rare)
        if rare.process:
            value, spread = rare.blend(self.history, row, clock, value, spread)
        self._calm_estimate = None
        if not staleness and self._transients.includes(lane_mix.disagreement, self._noise.level):
            self._calm_estimate = value
            value = self._transients.refine(lane_mix.mix + lane_mix.stable_votes(), value)
        baseline = lane_mix.mix + lane_mix.votes.item(GD)
        return Estimate(value, spread, baseline, norm, LANES[leader].name, resets)

    def _refined(self, clock: int) -> float:
        refinement, mix = self._models.refinement, self._lane_mix.mix
        if refinement and refinement.is_active:
            return refinement.refine(mix, clock, self._noise.level)
        return mix

    def _learn(self, row: int, clock: int, target: float, h: float) -> None:
        columns, models, age = self._columns, self._models, self._age
        if age != 1 or models.rare.spacing != 1:
            if 0 < age < NEVER:
                # Rows that are far apart themselves do not make their targets rare.
                models.rare.note_step(age if row and self.history.is_open(row - 1) else 1)
            seen, guessed = self._targets_seen, self._doubt
            models.rare.learn(self.history, row, clock, target, self.features, seen, guessed)
        present = self._recall(clock) if clock != self.history.clock else None
        is_fresh = self._age == 1 or not self._ages.staleness(self._age)
        slow_error = self._update_models(clock, target, h, is_fresh)
        if present is not None:
            columns.row[:] = present
        if age >= 0:
            if not is_fresh and present is None:
                columns.restart_targets(target)
            columns.remember(target, self.target)
            self._ages.note(clock, self._age)
        self._watch(row, slow_error)
        noise = 1.0 if self.loss.is_binary else self.drift.usual
        models.review(self._targets_seen + 1, self.history, self.drift, noise)

    def _recall(self, clock: int) -> Array | None:
        """Go back to the inputs that a late row was answered with, and give the present ones."""
        columns, lateness = self._columns, self.history.clock - clock
        if 0 < self._age <= lateness:
            self._answered.expect(lateness)
        if (answered := self._answered.take(clock)) is None:
            return None
        inputs, _, age = answered
        is_same_row = np.array_equal(inputs[columns.features], columns.row[columns.features])
        if not (is_same_row and 0 <= self._age < age < NEVER):
            return None
        present = columns.row.copy()
        columns.row[:], self._lane_mix.mix, self._age = answered
        self._lane_mix.lanes.predict(self._lane_mix.inputs)
        self.latest.value, self._calm_estimate = self._refined(clock), None
        return present

    def _update_models(self, clock: int, target: float, h: float, is_fresh: bool) -> float:
        """Learn the row last estimated, and give the slow lane's error on it."""
        loss, lane_mix, estimate = self.loss, self._lane_mix, self.latest.value
        if not (self._targets_seen or loss.is_binary):
            self._start_at(target)
            estimate = lane_mix.mix = target
        if self._age >= 0:
            self._noise.observe(target - estimate, self._floor)
            level = self._noise.level
        else:
            level = max(self._noise.level, self.drift.level) or self._floor
        error, votes = target - lane_mix.mix, lane_mix.votes
        trust = loss.trust(target - estimate, level)
        noise: float | Array = 1 / trust
        if self._calm_estimate is not None:
            # A transient's error is large beside the calm noise. One lane believes it all the same.
            noise = np.where(np.arange(len(lane_mix.lanes.theta)) == SLOWEST, 1.0, noise)
            errors = error - lane_mix.stable_votes()
            self._transients.learn(errors, target - self._calm_estimate, level)
        self._transients.note(lane_mix.disagreement)
        lane_mix.unaided.observe(error - votes.item(SLOWEST), trust)
        urgency = lane_mix.learn(target, noise, level, h, is_fresh)
        weight, refinement = 0.0, self._models.refinement
        if is_fresh and refinement:
            robust_trust = trust if loss.is_robust else 1.0
            weight = refinement.observe(clock, target, lane_mix.mix, level, robust_trust)
        self._models.add_row(error, target, urgency * is_fresh, weight, trust < SURPRISE)
        return error - votes.item(SLOW)

    def _start_at(self, target: float) -> None:
        """The first target sets every intercept, and the lagged lanes start by repeating it."""
        lane_mix = self._lane_mix
        self._models.rescale()
        lane_mix.vote()
        lane_mix.lanes.theta[:, 0] += target - lane_mix.lanes.scores
        lane_mix.vote()
        if self._is_lagged and not self._is_seeded:
            lane_mix.lanes.theta[FREE:, self._columns.past.start] = 1

    def _watch(self, row: int, error: float) -> None:
        """Look in a slow lane's error for a changed plant and for a missing lag."""
        if self.drift.has_changed(error, self._floor) and not self.loss.is_binary:
            # The lagged lanes are left alone: the change may be a passing event that they follow.
            self._models.start_over(FREE)
        if self._lane_mix.mixer.rows < SETTLED or not self._targets_seen % 4:
            self._columns.delays.observe(self.history, row, error / self.drift.level)

    def _follow_scales(self) -> None:
        if self.target.jumped and self.target.narrowed.any():
            self._forget_errors()
        self._models.follow_scales()

    def _expect_effect(self, jumps: Array, surprise: float) -> None:
        self._models.set_lean(False)
        self._transients.expect()
        self._follow_scales()
        levels = surprise / (self._noise.level or self._floor)
        slopes = min(abs(levels), 1e50) / np.where(np.abs(jumps) > 1e-100, jumps, np.inf)
        self._lane_mix.lanes.doubt(self._columns.features, np.square(slopes.clip(-1e50, 1e50)))

    def _leverage(self) -> float:
        return float(self._lane_mix.lanes.spreads.item(SLOWEST))
