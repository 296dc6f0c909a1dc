"""Gaussian process regression on the last few rows (Rasmussen and Williams, 2006).

The target is a sum of parts: a slope for each input, a smooth curve of all inputs, a quick and a
slow drift in time, and noise. Each fit moves the parts' variances one step toward those that make
the rows most likely. So an input that does not help fades out, and one that has not varied among
the rows keeps an unknown slope, which widens the variance wherever it does vary.
"""

import math
from typing import Any, ClassVar

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.stateful import Stateful

ROWS = 128
"""A fit takes about a millisecond. Half as many rows add 1.5% to the benchmark's late errors."""
FIRST_ROWS = 3
DRIFT_TIMES = np.array([2.0, 40.0])
"""In usual steps between the rows: how long the two drifts last."""
LINEAR_SHARE, OTHER_SHARE = 0.5, 0.1
"""Of the target's variance, before any evidence: for all slopes, and for each other part."""
PRIOR_COUNT = 0.3
"""The weight of those shares, in rows. 1 adds 1% to the late errors in `benchmarks.soft_sensor`."""
OUTLIER = 3.0
"""In standard deviations. As with Huber's loss, a row that misses by more pulls no harder."""
_TIME, _TARGET, _DOUBT = range(-3, 0)
"""A row holds these after its inputs. The last is the variance that is added to an outlier."""
_CURVE, _NOISE = -4, -1
"""The parts are the slopes, the curve, the two drifts and the noise."""
_LEAST_EXPONENT = -60.0
"""Keeps numbers from becoming subnormal, which makes a processor very slow."""
_LEAST_VARIANCE = 1e-8
"""Of a part, so that it can grow again within a few rows."""
_ROUNDING = 1e-11
"""This share of the kernel's largest entry is added to the noise, which keeps it invertible."""
_FARTHEST = 100.0
"""In scales. An input is cut off here."""


class GaussianProcess(Stateful):
    """Estimates a target and its variance from inputs in any units, and a time.

    `relevance` is each input's share of the slopes' variance before any evidence.
    """

    stored: ClassVar = {"variances": "_variances", "inverse": "_inverse", "step": "_step"}

    def __init__(self, relevance: Array) -> None:
        self.fit: Fit | None = None
        """None until there are enough rows, and while their targets are all the same."""
        self._prior = np.append(LINEAR_SHARE * relevance / relevance.sum(), [OTHER_SHARE] * 4)
        self._variances = self._prior.copy()
        self._rows = np.zeros((0, len(relevance) + 3))
        self._guessed = np.zeros(0)
        self._inverse, self._step = np.zeros(len(relevance)), 1.0

    @property
    def inputs(self) -> Array:
        return self._rows[:, :_TIME]

    def learn(
        self, inputs: Array, time: float, target: float, inverse: Array, step: float, guessed: float
    ) -> None:
        """Add a row. `inverse` is 1 / each input's scale; `step` is the usual time between rows.

        `guessed` is the variance that stand-ins among the inputs add to the target. Rows with more
        of that than the newest count for less, so a sensor that is back is believed again.
        """
        doubt = 0.0
        if fit := self.fit:
            mean, variance = fit.predict(inputs, time)
            doubt = float(_doubt(target - mean, variance))
            self._rows[:, _DOUBT] = fit.doubts
            # Where the slopes explain nearly all, the other parts are expected to be small too.
            prior, variances = self._prior.copy(), self._variances
            prior[_CURVE:] *= min(1.0, variances[_CURVE:].sum() / prior[_CURVE:].sum())
            # MacKay's update, and halfway to it in logarithms, as a whole step can overshoot.
            likeliest = (fit.sizes + PRIOR_COUNT * prior) / (fit.determined + PRIOR_COUNT)
            variances[:] = np.sqrt(variances * likeliest) + _LEAST_VARIANCE
        self._rows = np.vstack((self._rows[1 - ROWS :], np.append(inputs, (time, target, doubt))))
        self._guessed, self._step = np.append(self._guessed[1 - ROWS :], guessed), step
        self.rescale(inverse)

    def rescale(self, inverse: Array) -> None:
        self._inverse[:] = inverse
        targets = self._rows[:, _TARGET]
        can_fit = len(targets) >= FIRST_ROWS and np.ptp(targets) > 1e-100
        self.fit = None
        if can_fit:
            rows = self._rows.copy()
            rows[:, _DOUBT] += np.maximum(self._guessed - self._guessed[-1], 0.0)
            self.fit = Fit(rows, self._inverse, self._step, self._variances)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "rows": self._rows.copy(), "guessed": self._guessed.copy()}

    def restore(self, state: dict[str, Any]) -> bool:
        super().restore(state)
        self._rows = np.array(state["rows"])
        self._guessed = np.array(state.get("guessed", np.zeros(len(self._rows))))
        self.rescale(self._inverse)
        return True


class Fit:
    """The posterior for some rows, with the parts' variances given in units of the targets'."""

    def __init__(self, rows: Array, inverse: Array, step: float, variances: Array) -> None:
        # Offsets from one row are exactly 0 for a column that stands still, whatever its size.
        centre = rows[0] + (rows - rows[0]).mean(axis=0)
        self._centre, self._inverse, self._mean = centre[:_TIME], inverse, centre.item(_TARGET)
        targets = rows[:, _TARGET] - self._mean
        self._scale = scale = math.sqrt(targets.dot(targets) / len(targets))
        self._slopes, self._others = variances[:_CURVE].copy(), variances[_CURVE:_NOISE].copy()
        self._noise = variances.item(_NOISE)
        # The 1 is the variance of the constant.
        self._at_centre = 1 + float(variances[_CURVE:].sum())
        points = self._standardised(rows[:, :_TIME])
        # The curve bends along the inputs that have a slope.
        self._bends = self._slopes / self._slopes.sum()
        self._sloped, self._bent = points * self._slopes, points * self._bends
        self._half_norms = (points * points).dot(self._bends) / 2
        self._times, self._decays = rows[:, _TIME].copy(), -1 / (step * DRIFT_TIMES[:, None])
        self._exponents = np.zeros((3, len(rows)))

        parts = np.empty((3, len(rows) ** 2))
        distances = self._half_norms + self._half_norms[:, None] - self._bent.dot(points.T)
        parts[0] = -distances.ravel()
        np.multiply(self._decays, np.abs(self._times - self._times[:, None]).ravel(), parts[1:])
        np.exp(np.maximum(parts, _LEAST_EXPONENT, out=parts), parts)
        kernel = self._others.dot(parts).reshape(len(rows), -1) + self._sloped.dot(points.T) + 1
        self._noise += _ROUNDING * kernel.max()
        doubts = np.minimum(rows[:, _DOUBT], scale * scale / _LEAST_VARIANCE) / (scale * scale)
        kernel.flat[:: len(rows) + 1] += self._noise + doubts
        self._precision = precision = np.linalg.inv(kernel)
        self._weights = weights = precision.dot(targets / scale)

        squares = weights.dot(points) ** 2, parts.dot(np.outer(weights, weights).ravel())
        self.sizes = variances**2 * np.concatenate((*squares, [weights.dot(weights)]))
        """For each part, the squared size that the rows give it."""
        traces = (precision.dot(points) * points).sum(axis=0), parts.dot(precision.ravel())
        self.determined = (variances * np.concatenate((*traces, [precision.trace()]))).clip(0)
        """For each part, how many of its degrees of freedom the rows determine."""
        left_out = 1 / precision.diagonal()
        usual = np.maximum(left_out - doubts, self._noise)
        self.doubts = scale * scale * _doubt(weights * left_out, usual)
        """For each row, the variance to add, by how far all other rows miss it."""

    def predict(self, inputs: Array, time: float) -> tuple[float, float]:
        """The mean and the variance of the target."""
        point, parts = self._standardised(inputs), self._exponents
        squares = point * point
        parts[0] = self._bent.dot(point) - self._half_norms - squares.dot(self._bends) / 2
        np.multiply(self._decays, np.abs(self._times - time), parts[1:])
        np.exp(np.maximum(parts, _LEAST_EXPONENT, out=parts), parts)
        kernel = self._others.dot(parts) + self._sloped.dot(point) + 1
        variance = self._at_centre + squares.dot(self._slopes)
        variance = max(float(variance - self._precision.dot(kernel).dot(kernel)), self._noise)
        mean = self._mean + self._scale * float(kernel.dot(self._weights))
        return mean, self._scale * self._scale * variance

    def _standardised(self, inputs: Array) -> Array:
        points: Array = (inputs - self._centre) * self._inverse
        return np.minimum(np.maximum(points, -_FARTHEST), _FARTHEST)


def _doubt(miss: Any, variance: Any) -> Any:
    """The variance to add to a row's own, so that it pulls as if it missed by `OUTLIER`."""
    return np.maximum(np.abs(miss) * np.sqrt(variance) / OUTLIER - variance, 0.0)
