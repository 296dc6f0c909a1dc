"""What every soft sensor has: guarded inputs, a measure of its errors, and one kind of answer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.tracker import Step
from tvopt_stream.softsensor.noise import Drift, Interval, Noise
from tvopt_stream.softsensor.row_loss import RowLoss
from tvopt_stream.softsensor.saved import Stateful
from tvopt_stream.softsensor.scales import JUMP, Scales


@dataclass(slots=True, eq=False)
class Estimate:
    """The answer to a row."""

    estimate: float
    half_width: float | None
    """Of the prediction interval; None until errors have been seen, and for a probability."""
    baseline: float
    """Plain GD's estimate."""
    norm: float
    """The length of the standardised row, if it had a target."""
    lane: str | None
    lane_resets: int
    step: Step | None = None
    """The tracker's own account, where one took a step."""


class LinearModel(NamedTuple):
    """Coefficients are in the sensors' own units."""

    x: Array
    corrected: Array
    intercept: float
    lagged: Sequence[tuple[int, int, float]] = ()
    """The feature, the lag and the coefficient of each delayed input."""


class Sensor(Stateful, ABC):
    saved = "features target drift _noise _interval _targets_seen _floor"

    def __init__(self, features: int, loss: RowLoss, coverage: float) -> None:
        self.features = Scales(features)
        self.target = Scales(1, 1e6 if loss.is_binary else JUMP)
        self.drift = Drift(loss.is_robust)
        self._loss = loss
        self._noise = Noise(loss.is_robust)
        self._interval = Interval(coverage)
        self._targets_seen = 0
        self._floor = 1e-100

    @abstractmethod
    def step(
        self, values: Array, target: float | None, periods: int, h: float, stale: bool
    ) -> Estimate:
        """Estimate the row's target, and only then learn from it, if it has one.

        The row comes `periods` after the one before. `stale` says that past rows no longer lead
        up to it.
        """

    @abstractmethod
    def model(self) -> LinearModel:
        """The model after the last step."""

    @abstractmethod
    def seed(self, coefficients: Array, intercept: float | None) -> None:
        """Start from this model instead of from zeros."""

    @property
    def has_seen_target(self) -> bool:
        return self._targets_seen > 0

    def loss_and_slope(self, target: float, estimate: float) -> tuple[float, float]:
        return self._loss.value_and_slope(target, estimate, self._noise.level or self._floor)

    def _admit_target(self, target: float) -> bool:
        if not self.target.admit_one(target):
            return False
        # Errors below this are rounding, and say nothing.
        self._floor = 1e-9 * self.target.scale.item(0) + 1e-13 * abs(target) + 1e-100
        return True

    def _forget_errors(self) -> None:
        self._noise, self.drift = Noise(self._loss.is_robust), Drift(self._loss.is_robust)

    def _half_width(self) -> float | None:
        if self._targets_seen < 3 or self._loss.is_binary:
            return None
        return self._interval.half_width(self._noise.level)
