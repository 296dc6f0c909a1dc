"""`auto` for regression: lanes, their mix, and a slow correction of that mix.

>>> sensor = KalmanEnsemble(1, RowLoss("squared"))
>>> for volts in [229.0, 231.0, 230.0, 233.0, 228.0] * 20:
...     reading = sensor.step(np.array([volts]), 2 * volts - 400, 1, 1.0, False)
>>> round(sensor.step(np.array([232.0]), None, 1, 1.0, False).estimate, 1)
64.0
"""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.block import ROWS, RowBuffer
from tvopt_stream.softsensor.columns import FeatureMap
from tvopt_stream.softsensor.holdout import Holdouts
from tvopt_stream.softsensor.lanes import FREE, GD, LANES, SLOW, Lanes
from tvopt_stream.softsensor.mixer import BATCH, YOUNG, Mixer
from tvopt_stream.softsensor.refiner import ResidualModel
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.softsensor.saved import Mask
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, Sensor

FRESH, STALE = 3, 32
"""The last target's age, in usual gaps between targets, at which it starts and ends fading out."""
NEVER = 1e18
DIVERGED = 1e3
"""A lane this many of the target's scales away from the others has diverged."""


class KalmanEnsemble(Sensor):
    """`lags` None searches, and () uses none. `beta` and `zeta` are for GD and FOA-Min."""

    saved = Sensor.saved + (
        " _columns _lanes _mixer _holdouts _refiner _block _unmixed _age _gap _due _is_seeded"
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
        self._is_lagged = lags != ()
        self._columns = columns = FeatureMap(
            features, lags, len(LANES) if self._is_lagged else FREE
        )
        used = columns.lane_size if self._is_lagged else columns.free_size
        self._lanes = Lanes(used, columns.free_size, columns.past.start, beta)
        self._head, self._votes = columns.row[:used], columns.row[columns.votes]
        self._mixer = Mixer(columns.votes, loss.is_binary)
        self._holdouts = Holdouts(columns.free_size)
        self._refiner = ResidualModel(columns) if self._is_lagged and not loss.is_binary else None
        self._block = RowBuffer(columns.row)
        self._zeta = zeta
        self._age, self._gap = NEVER, 0.0
        self._unmixed = self._due = 0
        self._is_seeded = False

    def step(
        self, values: Array, target: float | None, periods: int, h: float, stale: bool
    ) -> Estimate:
        features, columns = self.features, self._columns
        is_sound = features.admit(values)
        if stale or features.seen == 1:
            columns.delays.restart(features.last)
            self._age = NEVER
        if features.changed or self.target.jumped:
            self._follow_scales()
        columns.fill(features.last)
        self._age += periods

        mix, norm, resets = self._race()
        estimate = self._refiner.refine(mix, periods, self._noise.level) if self._refiner else mix
        half_width, leader = self._half_width(), self._mixer.leader
        gaps = self._age / (self._gap or 1e9)
        if gaps > FRESH:
            vote, unaided_leader, error = self._holdouts.estimate(self._votes, gaps)
            share = min(1.0, (gaps - FRESH) / (STALE - FRESH))
            estimate += share * (mix + vote - estimate)
            leader = unaided_leader if share > 0.5 else leader
            half_width = half_width and max(half_width, self._interval.normal * error)
        baseline = mix + self._votes.item(GD)

        if target is not None and is_sound and self._admit_target(target):
            if half_width and gaps <= FRESH:
                self._interval.observe(target - estimate, half_width)
            self._learn(target, estimate, mix, h, gaps <= FRESH)
        return Estimate(estimate, half_width, baseline, norm, LANES[leader].name, resets)

    def model(self) -> LinearModel:
        columns = self._columns
        theta = self._holdouts.weights.dot(self._lanes.free_theta)
        x = theta[columns.features]
        intercept = theta.item(0) - float(theta.dot(self._lanes.free_centre))
        lagged = columns.delays.describe(theta[columns.delayed]) if columns.delays.used else ()
        return LinearModel(x, x, intercept, lagged)

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._lanes.theta[:, self._columns.features] = coefficients
        self._lanes.theta[:, 0] = intercept or 0.0
        self._is_seeded = True

    def _race(self) -> tuple[float, float, int]:
        """The lanes' mix, the row's norm, and how many lanes had diverged and were reset first."""
        mix, norm = self._vote()
        votes = self._votes
        scale = DIVERGED * self.target.scale.item()
        if votes.dot(votes) <= scale * scale and not math.isnan(norm):
            return mix, norm, 0
        last_target = self._columns.targets[0]
        broken = self._lanes.reset_strays(0.0 if self._loss.is_binary else scale, last_target)
        if broken.any():
            self._mixer.demote(broken)
            self._holdouts.demote(broken)
            mix, norm = self._vote()
        return mix, norm, int(broken.sum())

    def _vote(self) -> tuple[float, float]:
        lanes = self._lanes
        lanes.predict(self._head)
        estimates = self._loss.mean(lanes.scores) if self._loss.is_binary else lanes.scores
        mix = self._mixer.weights.dot(estimates)
        np.subtract(estimates, mix, self._votes)
        return float(mix), lanes.measure()

    def _learn(self, target: float, estimate: float, mix: float, h: float, is_fresh: bool) -> None:
        columns, lanes, loss, seen = self._columns, self._lanes, self._loss, self._targets_seen
        if not (seen or loss.is_binary):
            self._start_at(target)
            estimate = mix = target
        error = target - estimate
        self._noise.observe(error, self._floor)
        level = self._noise.level
        trust = loss.trust(error, level)
        move = 0.05 * level if self._zeta is None else self._zeta * h
        if loss.is_binary:
            # Newton's step on the log-odds, kept to 4 where a confident lane was wrong.
            chances = loss.mean(lanes.scores)
            noise = 1 / np.maximum(chances * (1 - chances), np.abs(chances - target) / 4)
            np.multiply(chances - target, noise, lanes.scores)
            lanes.learn(noise, move, is_fresh)
            urgency = 5.0
        else:
            lanes.scores -= target
            lanes.learn(1 / trust, move, is_fresh)
            urgency = 1 / (level * level)

        weight = 0.0
        if not is_fresh:
            columns.restart_targets(target)
        elif self._refiner:
            weight = self._refiner.observe(target, mix, level, trust if loss.is_robust else 1.0)
        self._block.add(target - mix, target, trust, urgency * is_fresh, weight)
        columns.remember(target, self.target.centre.item(), self.target.scale.item())
        self._unmixed += 1
        if self._unmixed == BATCH or trust < 0.45 or self._mixer.rows < YOUNG:
            self._mix_up()
        self._watch(target - mix - self._votes.item(SLOW))
        self._count_target()

    def _mix_up(self) -> None:
        if self._unmixed:
            self._mixer.charge(self._block.last(self._unmixed))
            self._unmixed = 0

    def _start_at(self, target: float) -> None:
        """The first target sets every intercept, and the lagged lanes start by repeating it."""
        self._rescale()
        self._vote()
        self._lanes.theta[:, 0] += target - self._lanes.scores
        self._vote()
        if self._is_lagged and not self._is_seeded:
            self._lanes.theta[FREE:, self._columns.past.start] = 1

    def _watch(self, error: float) -> None:
        """Look in a slow lane's error for a changed plant and for a missing lag."""
        if self.drift.has_changed(error, self._floor) and not self._loss.is_binary:
            # The lagged lanes are left alone: the change may be a passing event that they follow.
            self._start_over(FREE)
        # Long after the last change, a lag that every fourth row misses is not worth the time.
        if self._mixer.rows < 1024 or not self._targets_seen % 4:
            self._columns.delays.observe(error / self.drift.level)

    def _start_over(self, lanes: int = len(LANES)) -> None:
        self._digest_block()
        self._lanes.loosen(lanes)
        self._mixer.forget()
        self._holdouts.forget()

    def _count_target(self) -> None:
        age, gap = self._age, self._gap
        if age != gap and age < NEVER:
            # Small steps toward each gap track the median gap.
            self._gap = min(max(age, gap / 1.1), gap * 1.1) if gap else age
        self._age = 0.0
        self._targets_seen = seen = self._targets_seen + 1
        if self._block.filled >= (ROWS if seen > 4 * ROWS else ROWS // 4):
            self._digest_block()
            if seen >= self._due:
                self._due = seen + min(seen // 5, 512)
                self._search()

    def _digest_block(self) -> None:
        self._mix_up()
        rows = self._block.take()
        if len(rows):
            self._holdouts.score(rows, self._lanes.uncentred(), self._loss)
            if self._refiner:
                self._refiner.add(rows)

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
            self._digest_block()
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
        if doubted is None or not self._targets_seen:
            doubted = np.full(used, not self._targets_seen)
        centre, inverse = self._columns.rescale(self.features, self.target)
        self._lanes.rescale(centre[:used], inverse[:used], doubted[:used])
        if self._refiner and forgotten is not None:
            self._refiner.forget(forgotten)

    def _unlearn(self) -> None:
        """The target was faulty for a while, and has spoilt all that was learnt."""
        self._forget_errors()
        self._lanes.theta[:] = 0
        self._lanes.theta[:, 0] = self.target.centre
        self._columns.restart_targets(self.target.last.item(0))
        if self._refiner:
            self._refiner = ResidualModel(self._columns)
