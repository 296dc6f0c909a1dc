"""The sensor of a key's first rows. It is small, so that a key costs little until it has data."""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.history import TARGET
from tvopt_stream.softsensor.lanes.bank import LANES, PRIOR, SLOWEST
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, SensorSettings, SoftSensor

START_UP_ROWS = 16
"""The Kalman lanes then take over, and learn these rows again in about 2 ms."""
REACH = 2.0
"""In scales. A row beyond this shows that a scale from so few rows was too narrow, and so that
its slope is too steep. It is estimated by a fit with wider scales."""


class StartUpRegression(SoftSensor):
    """Ridge regression on all rows so far, with the prior of the `rls` lane."""

    name = "start-up"
    stored = SoftSensor.stored | {
        "slopes": "_slopes",
        "intercept": "_intercept",
        "centre": "_centre",
        "inverse": "_inverse",
    }

    def __init__(self, features: int, settings: SensorSettings) -> None:
        super().__init__(features, settings, depth=START_UP_ROWS)
        self._slopes, self._intercept = np.zeros(features), 0.0
        self._centre, self._inverse = np.zeros(features), np.zeros(features)

    def model(self) -> LinearModel:
        slopes = self._slopes.copy()
        return LinearModel(slopes, slopes, self._intercept)

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._slopes[:], self._intercept = coefficients, intercept or 0.0

    def _estimate(self, row: int, values: Array, clock: int) -> Estimate:
        slopes, intercept = self._slopes, self._intercept
        offsets = values - self._centre
        if np.abs(offsets * self._inverse).max() > REACH:
            slopes, intercept, _, _ = self._fit(np.abs(offsets) / REACH, without=row)
        value = float(slopes.dot(values)) + intercept
        offsets = (values - self.features.centre) * self.features.inverse
        norm = math.sqrt(1 + offsets.dot(offsets))
        return Estimate(value, self._usual_spread(), value, norm, LANES[SLOWEST].name)

    def _learn(self, row: int, clock: int, target: float, h: float) -> None:
        self._noise.observe(target - self.latest.value if self.learnt else 0.0, self._floor)
        self._slopes[:], self._intercept, self._centre[:], self._inverse[:] = self._fit(0.0)

    def _fit(self, least: Array | float, without: int = -1) -> tuple[Array, float, Array, Array]:
        """The slopes, the intercept, and the features' centres and 1 / scales, `least` or wider."""
        history = self.history
        targets = history.notes[: history.count, TARGET]
        known = (targets == targets) & (np.arange(history.count) != without)
        if not known.any():
            return self._slopes, self._intercept, self._centre, self._inverse
        rows, targets = history.values[: history.count][known], targets[known]
        share = np.full(len(targets), 1 / len(targets))
        # Offsets from one row are exactly 0 for a feature that stands still, whatever its size.
        centre, mean = rows[0] + share.dot(rows - rows[0]), share.dot(targets)
        rows -= centre
        scale = np.maximum(np.sqrt(share.dot(rows * rows)), np.maximum(self.features.scale, least))
        inverse = (scale > 1e-50) / (scale + 1e-100)
        rows *= inverse
        kernel = rows.dot(rows.T)
        kernel.flat[:: len(rows) + 1] += 1 / PRIOR
        slopes = np.linalg.solve(kernel, targets - mean).dot(rows) * inverse
        return slopes, float(mean - slopes.dot(centre)), centre, inverse
