"""The sensor of a key's first rows. It is small, so that a key costs little until it has data."""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.history import TARGET
from tvopt_stream.softsensor.lanes import LANES, PRIOR, SLOWEST
from tvopt_stream.softsensor.sensor import Estimate, LinearModel, Sensor, SensorSettings

START_UP_ROWS = 16
"""The Kalman lanes then take over, and learn these rows again in about 2 ms."""


class StartUpRegression(Sensor):
    """Ridge regression on all rows so far, with the prior of the `rls` lane."""

    name = "start-up"
    stored = Sensor.stored | {"slopes": "_slopes", "intercept": "_intercept"}

    def __init__(self, features: int, settings: SensorSettings) -> None:
        super().__init__(features, settings, depth=START_UP_ROWS)
        self._slopes, self._intercept = np.zeros(features), 0.0

    def model(self) -> LinearModel:
        slopes = self._slopes.copy()
        return LinearModel(slopes, slopes, self._intercept)

    def seed(self, coefficients: Array, intercept: float | None) -> None:
        self._slopes[:], self._intercept = coefficients, intercept or 0.0

    def _estimate(self, row: int, values: Array, clock: int) -> Estimate:
        value = float(self._slopes.dot(values)) + self._intercept
        offsets = (values - self.features.centre) * self.features.inverse
        norm = math.sqrt(1 + offsets.dot(offsets))
        return Estimate(value, self._usual_spread(), value, norm, LANES[SLOWEST].name)

    def _learn(self, row: int, clock: int, target: float, h: float) -> None:
        self._noise.observe(target - self.latest.value if self.learnt else 0.0, self._floor)
        history = self.history
        targets = history.notes[: history.count, TARGET]
        known = targets == targets
        rows, targets = history.values[: history.count][known], targets[known]
        share = np.full(len(targets), 1 / len(targets))
        # Offsets from one row are exactly 0 for a feature that stands still, whatever its size.
        centre, mean = rows[0] + share.dot(rows - rows[0]), share.dot(targets)
        rows -= centre
        scale = np.maximum(np.sqrt(share.dot(rows * rows)), self.features.scale)
        inverse = (scale > 1e-50) / (scale + 1e-100)
        rows *= inverse
        kernel = rows.dot(rows.T)
        kernel.flat[:: len(rows) + 1] += 1 / PRIOR
        self._slopes[:] = np.linalg.solve(kernel, targets - mean).dot(rows) * inverse
        self._intercept = float(mean - self._slopes.dot(centre))
