"""The target some periods ahead, by direct regression on what is known now.

The response is the target's change over the horizon. The inputs are the features, the target's
recent course, and its course a cycle or a week of cycles ago. Where a period has no target, the
sensor's estimate stands in for it.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.curve_model import CurveModel
from tvopt_stream.softsensor.feature_map import WIDE
from tvopt_stream.softsensor.noise import Interval, Noise
from tvopt_stream.softsensor.ridge import Ridge
from tvopt_stream.softsensor.season import Season
from tvopt_stream.softsensor.sensor import SensorSettings
from tvopt_stream.softsensor.stateful import Stateful, compacted, expanded
from tvopt_stream.softsensor.structure import StructureTests

SPAN = 2048
"""Periods of the target's past that are kept: a week of five-minute rows."""
WEEK = 7
BLOCK = 16
"""Targets between updates of the regression."""
RAREST_SOLVE = 256
LONGEST_WAIT = 2048
"""Periods for which a forecast's inputs can wait for a late target."""
MEAN_RATES = 0.1, 0.01
"""Of two running means of the target, toward which it may return."""
SAME_CYCLE = 0.1
"""A period that changes by less than this share leaves what was learnt of the cycle valid."""
_OWN_INPUTS = 26
_OF_CYCLE = np.arange(9, _OWN_INPUTS)


class Forecast(NamedTuple):
    value: float
    half_width: float
    """Of its prediction interval, or 0 if there is none yet."""


class Forecaster(Stateful):
    """Forecasts the target `horizon` periods after each row."""

    stored: ClassVar = {
        "levels": "_levels",
        "features": "_features",
        "means": "_means",
        "clock": "_clock",
        "season": "_season",
        "ridge": "_ridge",
        "block": "_block",
        "tests": "_tests",
        "curves": "_curves",
        "noise": "_noise",
        "interval": "_interval",
        "learnt": "_learnt",
        "due": "_due",
        "wait": "_wait",
    }

    def __init__(self, features: int, horizon: int, settings: SensorSettings) -> None:
        self._horizon, self._is_binary = horizon, settings.loss.is_binary
        self._size = size = _OWN_INPUTS + features + (features if features <= WIDE else 0)
        self._levels = np.zeros(SPAN)
        self._features = np.zeros(features)
        self._means = [0.0, 0.0]
        self._clock: int | None = None
        self._season, self._ridge = Season(), Ridge(size)
        self._block = np.zeros((BLOCK, size + 2))
        """Inputs, response and error."""
        self._tested = np.r_[1:3, _OWN_INPUTS - 8 : _OWN_INPUTS + min(features, WIDE)]
        self._tests = StructureTests(len(self._tested))
        self._curves: CurveModel | None = None
        self._noise, self._interval = Noise(settings.loss.is_robust), Interval(settings.coverage)
        self._pending: dict[int, Array] = {}
        """By the clock that they are for: the inputs, the linear forecast's change, the curves'
        lead, the whole change, and the spread."""
        self._learnt = self._due = self._wait = 0

    def step(self, clock: int, features: Array, level: float) -> Forecast:
        """Forecast from a row. `level` is its target, or else the estimate of that."""
        self._advance(clock, level)
        inputs = self._inputs(clock, features, level)
        self._features[:] = features
        change = linear = float(self._ridge.theta.dot(inputs))
        lead = 0.0
        if self._curves:
            lead = self._curves.lead(inputs[1:], linear)
            change += self._curves.share * lead
        # The errors of one horizon overlap, so they say less than as many separate ones.
        spread = 0.0 if self._learnt < 3 else 0.5 * (self._noise.level + self._noise.usual)
        pending = self._pending
        pending[clock + self._horizon] = np.append(inputs, (linear, lead, change, spread))
        while (oldest := next(iter(pending))) < clock - self._wait:
            del pending[oldest]
        if self._is_binary:
            return Forecast(min(max(level + change, 0.0), 1.0), 0.0)
        return Forecast(level + change, self._interval.half_width(spread))

    def learn(self, clock: int, target: float) -> None:
        """Learn the target of a period, now or late."""
        if self._clock is not None and 0 <= (late := self._clock - clock) < SPAN:
            self._levels[clock % SPAN] = target
            self._wait = max(self._wait, min(2 * late + 1, LONGEST_WAIT))
        if (pending := self._pending.pop(clock, None)) is None:
            return
        inputs, (linear, lead, change, spread) = pending[:-4], pending[-4:].tolist()
        response = target - inputs.item(1)
        if spread:
            self._interval.observe(response - change, spread)
        self._noise.observe(response - change, 1e-13 * abs(target) + 1e-100)
        if self._curves:
            self._curves.learn(inputs[1:], response, response - linear, lead)
        row = self._block[self._learnt % BLOCK]
        row[:-2], row[-2:] = inputs, (response, response - linear)
        self._learnt += 1
        if not self._learnt % BLOCK:
            self._digest_block()

    def state(self) -> dict[str, Any]:
        waiting = np.reshape([*self._pending.values()], (-1, self._size + 4))
        pending = {"clocks": [*self._pending], "rows": compacted(waiting)}
        return {**super().state(), "horizon": self._horizon, "pending": pending}

    def restore(self, state: dict[str, Any]) -> bool:
        if state["horizon"] != self._horizon:
            return False
        self._curves = None if state["curves"] is None else CurveModel(self._size - 1)
        pending = state["pending"]
        self._pending = dict(zip(pending["clocks"], expanded(pending["rows"]), strict=True))
        return super().restore(state)

    def _advance(self, clock: int, level: float) -> None:
        """Note the level. Periods without a row lie on the line between their neighbours."""
        levels, last = self._levels, self._clock
        if last is None:
            levels[:], self._means[:], last = level, [level, level], clock - 1
        before = levels.item(last % SPAN)
        if clock > last + 1:
            skipped = np.arange(max(last + 1, clock - SPAN), clock)
            levels[skipped % SPAN] = before + (level - before) * (skipped - last) / (clock - last)
        levels[clock % SPAN], self._clock = level, clock
        if clock > last:
            means = self._means
            means[:] = [m + rate * (level - m) for m, rate in zip(means, MEAN_RATES, strict=True)]
            # A step of exactly 0 would pass for a period without a row.
            self._season.observe(clock, (level - before) or 1e-30, level - means[1])

    def _inputs(self, clock: int, features: Array, level: float) -> Array:
        horizon, season = self._horizon, self._season
        period = season.period
        day = period // WEEK if period % WEEK == 0 and period >= 4 * WEEK else period
        days = day * (np.arange(WEEK) + -(-horizon // day))
        week = day * WEEK * -(-horizon // (day * WEEK))
        recent = self._levels[(clock - np.array([1, 2, 3, horizon, 2 * horizon])) % SPAN]
        lags = np.append(days, week)
        lags[lags >= SPAN] = days[0]
        then, later = (
            self._levels[(clock - lags) % SPAN],
            self._levels[(clock + horizon - lags) % SPAN],
        )
        moves = (later - then).tolist()
        now, ahead = season.means_at(clock), season.means_at(clock + horizon)
        angle = 2 * math.pi * (clock % day) / day
        own = [
            *(
                1.0,
                level,
                *(level - recent).tolist(),
                level - self._means[0],
                level - self._means[1],
            ),
            *(moves[0], moves[1], sum(moves[:WEEK]) / WEEK, moves[WEEK]),
            *(
                later.item(0) - level,
                later.item(WEEK) - level,
                float(later[:WEEK].sum()) / WEEK - level,
            ),
            *(ahead[2] - now[2], ahead[3] - now[3], ahead[3], now[3]),
            *(math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)),
            *(later.item(0) - self._means[1], later.item(WEEK) - self._means[1]),
        ]
        changes = features - self._features if len(features) <= WIDE else ()
        return np.concatenate((own, features, changes))

    def _digest_block(self) -> None:
        block = self._block
        self._ridge.add(block[:, :-1], np.ones(BLOCK))
        if self._curves is None:
            centre, inverse = self._ridge.standardisation(self._tested)
            self._tests.add_products((block[:, self._tested] - centre) * inverse, block[:, -1])
            if self._tests.shows_curves(is_suspected=True):
                self._curves = CurveModel(self._size - 1)
                self._curves.start(block[:, 1:-2], block[:, -2])
        elif self._curves.is_useless:
            self._curves = None
            self._tests.disprove_curves()
        if self._learnt >= self._due:
            self._due = self._learnt + min(self._learnt // 8, RAREST_SOLVE)
            before = self._season.period
            if self._season.search() and abs(self._season.period - before) > SAME_CYCLE * before:
                self._ridge.forget(_OF_CYCLE)
                self._curves = None
            self._ridge.solve()
