"""`auto` for regression: lanes, their mix, and a slow correction of that mix.

>>> sensor = SoftSensor(1, RowLoss("squared"))
>>> for volts in [229.0, 231.0, 230.0, 233.0, 228.0] * 20:
...     reading = sensor.step(np.array([volts]), 2 * volts - 400, 1, 1.0, False)
>>> round(sensor.step(np.array([232.0]), None, 1, 1.0, False).estimate, 1)
64.0
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.regression.columns import Columns
from tvopt_stream.optim.regression.holdout import Holdouts
from tvopt_stream.optim.regression.lanes import FREE, GD, LANES, SLOW, Lanes
from tvopt_stream.optim.regression.mixer import Mixer
from tvopt_stream.optim.regression.refiner import Refiner
from tvopt_stream.optim.regression.row_loss import RowLoss, log_loss
from tvopt_stream.optim.regression.saved import Mask
from tvopt_stream.optim.regression.sensor import Reading, Sensor

BLOCK = 32
"""Rows with a target from one round of the slow work to the next."""
FRESH = 3
"""A target is stale once it is older than this many of the usual gaps between targets."""
NEVER = 1e18
DIVERGED = 1e3
"""A lane this many of the target's scales away from the others has diverged."""


class SoftSensor(Sensor):
    """`lags` None searches, and () uses none. `beta` and `zeta` are for GD and FOA-Min."""

    saved = Sensor.saved + (
        " _columns _lanes _mixer _holdouts _refiner _block _age _gap _due _is_seeded"
    )

    def __init__(
        self,
        features: int,
        loss: RowLoss,
        coverage: float = 0.9,
        lags: tuple[int, ...] | None = None,
        beta: float | None = None,
        zeta: float | None = None,
    ) -> None:
        super().__init__(features, loss, coverage)
        self._columns = columns = Columns(features, lags, len(LANES))
        self._is_lagged = lags != ()
        used = columns.lane_size if self._is_lagged else columns.free_size
        self._lanes = Lanes(used, columns.free_size, columns.past.start, beta)
        self._head, self._free = columns.row[:used], columns.row[: columns.free_size]
        count = len(self._lanes.theta)
        self._votes = columns.row[columns.votes][:count]
        self._mixer = Mixer(count)
        self._holdouts = Holdouts(columns.free_size)
        self._refiner = Refiner(columns, BLOCK) if self._is_lagged and not loss.is_binary else None
        self._block = np.zeros((BLOCK, columns.free_size + 2))
        self._zeta = zeta
        self._age, self._gap = NEVER, 0.0
        self._due = BLOCK
        self._is_seeded = False

    def step(
        self, values: Array, target: float | None, periods: int, h: float, stale: bool
    ) -> Reading:
        features, columns, lanes = self.features, self._columns, self._lanes
        is_first = not features.seen
        is_sound = features.admit(values)
        if stale or is_first:
            columns.restart_features(features.last)
            self._age = NEVER
        if features.changed or self.target.changed:
            self._follow_scales()
        columns.fill(features.last)
        self._age += periods
        is_fresh = self._age <= FRESH * (self._gap or 1e9)
        lanes.resets = 0

        scores = lanes.predict(self._head)
        estimates, mix = self._mix(scores)
        refined = self._refiner.refine(mix, periods, self._noise.level) if self._refiner else mix
        half_width = self._half_width()
        if is_fresh:
            estimate, leader = refined, self._mixer.leader
        else:
            estimate, leader, error = self._holdouts.estimate(
                estimates, self._age / (self._gap or 1)
            )
            if half_width is not None:
                half_width = max(half_width, self._interval.normal * error)

        norm = None
        if target is not None and is_sound and self._admit_target(target):
            if half_width is not None and is_fresh:
                self._interval.observe(target - estimate, half_width)
            norm = self._learn(target, estimate, mix, estimates, h, is_fresh)
        theta, intercept = self._linear_model()
        x = theta[columns.features]
        reading = Reading(estimate, half_width, x, x, intercept, LANES[leader].name, lanes.resets)
        if columns.delays.used:
            reading.lagged = columns.delays.describe(theta[columns.delayed])
        if target is not None:
            self._charge(reading, target, estimates.item(GD), norm or lanes.norm())
        return reading

    def model(self) -> tuple[Array, float]:
        theta, intercept = self._linear_model()
        return theta[self._columns.features], intercept

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._lanes.theta[:, self._columns.features] = coefficients
        self._lanes.theta[:, 0] = intercept or 0.0
        self._is_seeded = True

    def _linear_model(self) -> tuple[Array, float]:
        theta = self._holdouts.weights.dot(self._lanes.free_theta)
        return theta, theta.item(0) - float(theta.dot(self._lanes.free_centre))

    def _mix(self, scores: Array) -> tuple[Array, float]:
        """Every lane's estimate, and their mix. A diverged lane is reset before it gets a vote."""
        mix = float(self._mixer.weights.dot(scores))
        votes = np.subtract(scores, mix, self._votes)
        scale = DIVERGED * (10.0 if self._loss.is_binary else self.target.scale.item(0))
        if not votes.dot(votes) <= scale * scale:
            broken = self._lanes.reset_strays(scores, scale, self._columns.targets[0])
            if broken.any():
                self._mixer.demote(broken)
            scores = self._lanes.predict(self._head)
            mix = float(self._mixer.weights.dot(scores))
            np.subtract(scores, mix, votes)
        if not self._loss.is_binary:
            return scores, mix
        chances = self._loss.mean(scores)
        return chances, float(self._mixer.weights.dot(chances))

    def _learn(
        self, target: float, estimate: float, mix: float, estimates: Array, h: float, is_fresh: bool
    ) -> float:
        columns, lanes, loss = self._columns, self._lanes, self._loss
        errors = target - estimates
        if self._targets_seen or loss.is_binary:
            error = target - estimate
            self._noise.observe(error, self._floor)
            level = self._noise.level
            trust = loss.trust(error, level)
            self._watch(errors.item(SLOW))
        else:
            self._start_at(target, errors)
            error, level, trust = 0.0, 0.0, 1.0
        move = 0.05 * level if self._zeta is None else self._zeta * h
        if loss.is_binary:
            # Newton's step on the log-odds, kept to 4 where a confident lane was wrong.
            curvatures = np.maximum(estimates * (1 - estimates), np.abs(errors) / 4)
            norm = lanes.learn(errors, curvatures, move, is_fresh)
            if is_fresh:
                self._mixer.charge(log_loss(target, estimates), 0.2)
        else:
            norm = lanes.learn(errors, trust, move, is_fresh)
            if is_fresh:
                self._mixer.charge(errors * errors, level * level / trust)
        if not is_fresh:
            columns.restart_targets(target)
        elif self._refiner:
            self._refiner.observe(target, mix, error / level, trust if loss.is_robust else 1, level)

        row = self._block[self._targets_seen % BLOCK]
        row[:-2], row[-2], row[-1] = self._free, target, trust
        columns.remember(target, self.target.centre.item(0), self.target.scale.item(0))
        self._count_target()
        return norm

    def _start_at(self, target: float, errors: Array) -> None:
        """The first target sets every intercept, and the lagged lanes start by repeating it."""
        self._rescale()
        theta = self._lanes.theta
        theta[:, 0] += errors
        if self._is_lagged and not self._is_seeded:
            theta[FREE:, self._columns.past.start] = 1
        errors[:] = 0

    def _watch(self, error: float) -> None:
        """Look in a slow lane's error for a changed plant and for a missing lag."""
        if self.drift.has_changed(error, self._floor) and not self._loss.is_binary:
            self._start_over()
        self._columns.delays.observe(error / self.drift.level)

    def _start_over(self) -> None:
        self._lanes.loosen()
        self._mixer.forget()
        self._holdouts.forget()
        if self._refiner:
            self._refiner.doubt()

    def _count_target(self) -> None:
        age, gap = self._age, self._gap
        if age != gap and age < NEVER:
            # Small steps toward each gap track the median gap.
            self._gap = min(max(age, gap / 1.1), gap * 1.1) if gap else age
        self._age = 0.0
        self._targets_seen = seen = self._targets_seen + 1
        if seen % BLOCK:
            return
        self._holdouts.score(self._block, self._lanes.uncentred(), self._loss)
        if seen >= self._due:
            self._due = seen + min(seen // 8, 256)
            self._search()

    def _search(self) -> None:
        columns = self._columns
        if self._refiner:
            self._refiner.solve()
        noise = 1.0 if self._loss.is_binary else self.drift.usual
        idle = self._lanes.certainty(columns.delayed) <= 2 * noise
        slot = columns.delays.search(self.features, idle)
        if slot is not None:
            column = columns.delayed.start + slot
            self._lanes.clear(column)
            self._holdouts.release()
            new = np.arange(columns.size) == column
            self._rescale(doubted=new, forgotten=new)

    def _follow_scales(self) -> None:
        features, target, columns = self.features, self.target, self._columns
        if features.jumped or target.jumped:
            if target.narrowed.any():
                self._unlearn()
            narrowed = columns.made_from(features.narrowed, target.narrowed)
            widened = columns.made_from(features.widened, target.widened)
            self._rescale(doubted=narrowed, forgotten=narrowed | widened)
            if narrowed.any():
                self._start_over()
        else:
            self._rescale()
        features.acknowledge()
        target.acknowledge()

    def _rescale(self, doubted: Mask | None = None, forgotten: Mask | None = None) -> None:
        used = len(self._head)
        centre, inverse = self._columns.rescale(self.features, self.target)
        self._lanes.rescale(
            centre[:used], inverse[:used], None if doubted is None else doubted[:used]
        )
        if self._refiner and forgotten is not None:
            self._refiner.forget(forgotten)

    def _unlearn(self) -> None:
        """The target was faulty for a while, and has spoilt all that was learnt."""
        self._forget_errors()
        self._lanes.theta[:] = 0
        self._lanes.theta[:, 0] = self.target.centre
        self._columns.restart_targets(self.target.last.item(0))
        if self._refiner:
            self._refiner.restore(Refiner(self._columns, BLOCK).state())
