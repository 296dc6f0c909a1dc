"""A second estimate for targets that are far apart, such as a lab's, and a spread for each row.

Few targets leave much unknown, and the rows between them are often unlike theirs. A Gaussian
process makes more of few rows than the lanes do, and knows where it has seen none.
"""

import math
from typing import Any, ClassVar

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.guard.scales import Scales
from tvopt_stream.softsensor.history import RowHistory
from tvopt_stream.softsensor.noise import MEAN_TO_DEVIATION, toward_median
from tvopt_stream.softsensor.rare.gaussian_process import ROWS, GaussianProcess
from tvopt_stream.stateful import Stateful

RARE = 4
"""From this many periods between targets on, the rows with a target may be a biased sample, and a
fit for each target is worth its time."""
SMOOTHED, SMOOTHED_RELEVANCE = 8, 0.3
"""Each feature's mean over this many rows is an input too, for a plant that responds slowly."""
FIRST_SHARE, FIRST_SHARE_WEIGHT = 0.7, 12.0
"""The process's share of the estimate before any evidence, and how many targets that counts for.
In `benchmarks.soft_sensor`, the errors change by under 1% for values near these."""
RATE, UNIT_RATE = 0.03, 0.1
"""The errors are judged over the last thirty targets or so, each in units of the last ten."""
FIRST_ERRORS = 5
"""Until it has been scored this often, the simpler estimate's spread stands."""
SURPRISE = 4.0
"""In spreads: the most that one error counts for in the spread."""
REACH = 1.4
"""In the process's standard deviations, over its share: the most that the estimate differs from
it. Lanes that have never met such a row can be far off."""
BIASED, BIASED_ROWS = 4.0, 8
"""A feature rises, or falls, whenever a target is taken, if its mean change is this many standard
errors from 0. With fewer targets, chance would often do that."""
UNSEEN_VARIANCE = 3.0
"""With such targets, the variance halfway between two grows by this many times its own. No target
can tell it, so it is what the daily cycles in `benchmarks.soft_sensor` need on average."""
TRIAL, USEFUL, REST = 2 * ROWS, 0.02, 8 * ROWS
"""A process that takes less than this share off the squared error in a trial of so many targets is
dropped, and is tried again after a rest."""


class BlendScore(Stateful):
    """How the process has done beside the simpler estimate."""

    stored: ClassVar = {
        "stretch": "stretch",
        "gain": "gain",
        "count": "count",
        "unit": "_unit",
        "agreement": "_agreement",
        "power": "_power",
        "variance": "_variance",
    }

    def __init__(self) -> None:
        self.stretch = 1.0
        """The blend's errors over the standard deviations that the process gave."""
        self.gain = 0.0
        """Above 0 if the blend has been `USEFUL` in this trial."""
        self.count = 0
        self._unit = self._agreement = self._power = self._variance = 0.0

    def share(self, first: float) -> float:
        """The least-squares share of the process's lead, drawn toward `first`."""
        weight = FIRST_SHARE_WEIGHT * RATE * self._variance
        share = (self._agreement + weight * first) / (self._power + weight + 1e-100)
        return min(max(share, 0.0), 1.0)

    def add(self, lead: float, error: float, left: float, deviation: float) -> None:
        """`error` is that of the simpler estimate, and `left` that of the blend."""
        self.count += 1
        squares = lead * lead + error * error + (error - lead) ** 2
        self._unit += max(UNIT_RATE, 1 / self.count) * (squares - self._unit)
        unit = self._unit + 1e-200
        self._agreement += RATE * (lead * error / unit - self._agreement)
        self._power += RATE * (lead * lead / unit - self._power)
        least = min(error * error, (error - lead) ** 2)
        self._variance += max(RATE, 1 / self.count) * (least / unit - self._variance)
        self.gain += ((1 - USEFUL) * error * error - left * left) / unit
        size = MEAN_TO_DEVIATION * abs(left) / deviation + 1e-9
        most = SURPRISE * (self.stretch if self.count > FIRST_ERRORS else 1.0)
        self.stretch += max(RATE, 1 / self.count) * (min(size, most) - self.stretch)


class RareTargets(Stateful):
    """Blends a `GaussianProcess` into a simpler estimate, while targets are `RARE`.

    With no `features`, it never starts one.
    """

    __slots__ = (
        *("_blended", "_clock", "_features", "_is_biased", "_record", "_rest", "_share"),
        *("spacing", "process"),
    )
    stored: ClassVar = {
        "process": "process",
        "record": "_record",
        "spacing": "spacing",
        "clock": "_clock",
        "rest": "_rest",
        "share": "_share",
        "is_biased": "_is_biased",
    }

    def __init__(self, features: int) -> None:
        self.process: GaussianProcess | None = None
        self._record = BlendScore()
        self._features = features
        self.spacing = 0.0
        """The usual number of periods from one target to the next; 0 while unknown."""
        self._clock = self._rest = 0
        """The clock of the newest target, and the targets that are left of a rest."""
        self._share, self._is_biased = 0.0, False
        self._blended = 0.0, 0.0, 0.0, 0.0

    def blend(
        self, history: RowHistory, row: int, clock: int, simpler: float, spread: float
    ) -> tuple[float, float]:
        """The estimate and its spread, from the `simpler` ones. Only while there is a `process`."""
        assert self.process
        if self.process.fit is None:
            return simpler, spread
        mean, variance = self.process.fit.predict(_inputs(history, row), clock)
        share, lead = self._share, mean - simpler
        most = REACH * math.sqrt(variance) / share if share else math.inf
        value = mean - min(max((1 - share) * lead, -most), most)
        if self._is_biased:
            phase = math.sin(math.pi * (clock - self._clock) / self.spacing)
            variance *= 1 + UNSEEN_VARIANCE * phase * phase
        deviation = math.sqrt(variance)
        self._blended = simpler, lead, value, deviation
        if self._record.count < FIRST_ERRORS:
            return value, spread
        # Where the two estimates disagree, at least one is far from what it has learnt.
        return value, math.hypot(self._record.stretch * deviation, math.sqrt(share) * lead)

    def note_step(self, periods: float) -> None:
        """Note how long after the last target the newest one was taken."""
        self.spacing = toward_median(self.spacing, periods) if self.spacing else periods

    def learn(
        self,
        history: RowHistory,
        row: int,
        clock: int,
        target: float,
        scales: Scales,
        seen: int,
        guessed: float,
    ) -> None:
        """Learn the row last blended. The simpler model has `seen` this many targets before.

        `guessed` is the variance that the row's stand-ins add.
        """
        self._clock = max(self._clock, clock)
        if self.spacing < RARE or self._rest or not self._features:
            self.process, self._rest = None, max(self._rest - 1, 0)
            return
        if self.process is None:
            self.process, self._record = self._new_process(), BlendScore()
        record = self._record
        if self.process.fit:
            simpler, lead, value, deviation = self._blended
            record.add(lead, target - simpler, target - value, deviation)
        inverse = np.tile(scales.inverse, 2)
        self.process.learn(_inputs(history, row), clock, target, inverse, self.spacing, guessed)
        inputs = self.process.inputs
        # It starts with less say beside a model that has learnt from far more targets.
        known = len(inputs) / min(max(seen, len(inputs)), ROWS)
        self._share = record.share(FIRST_SHARE * known)
        self._is_biased = _has_trend(inputs[:, : self._features] - inputs[:, self._features :])
        if not (record.count + 1) % TRIAL:
            if record.gain <= 0 and not self._is_biased:
                self.process, self._rest = None, REST
            record.gain = 0.0

    def rescale(self, scales: Scales) -> None:
        """The features' scales have changed at a stroke."""
        if self.process:
            self.process.rescale(np.tile(scales.inverse, 2))

    def start_over(self) -> None:
        self.process, self._rest = None, 0

    def restore(self, state: dict[str, Any]) -> bool:
        self.process = None if state["process"] is None else self._new_process()
        return super().restore(state)

    def _new_process(self) -> GaussianProcess:
        return GaussianProcess(np.repeat([1.0, SMOOTHED_RELEVANCE], self._features))


def _inputs(history: RowHistory, row: int) -> Array:
    rows = history.values[max(row + 1 - SMOOTHED, history.first_of_run(row)) : row + 1]
    values = rows[-1]
    # Offsets from one row are exactly 0 for a feature that stands still, whatever its size.
    return np.concatenate((values, values + np.add.reduce(rows - values) / len(rows)))


def _has_trend(changes: Array) -> bool:
    """Whether the mean of some column is `BIASED`."""
    bar = BIASED * changes.std(axis=0) / math.sqrt(len(changes))
    return len(changes) >= BIASED_ROWS and bool((np.abs(changes.mean(axis=0)) > bar).any())
