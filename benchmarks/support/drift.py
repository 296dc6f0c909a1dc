"""Drifting least squares with a known optimum, and FOA-Min at every fixed ζ in plain numpy."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tvopt_stream import LeastSquares, Tracker
from tvopt_stream.optim.arrays import Array

PERIOD = 0.01


@dataclass(frozen=True)
class Drift:
    """The frames ½‖Ax − b_k‖². Gaps are those of the frames without noise, over the second half."""

    A: Array
    exact: Array
    """Each frame's b without noise, one a row."""
    measured: Array
    period: float = PERIOD

    @classmethod
    def sines(
        cls, gains: Array, noise: float, times: Array, period: float = PERIOD, seed: int = 0
    ) -> Self:
        """b_i = 10 sin(t/2 + 2πi/d) + noise; A has these singular values, and random axes."""
        random, size = np.random.default_rng(seed), len(gains)
        axes = np.linalg.qr(random.standard_normal((size, size)))[0]
        exact = 10 * np.sin(times[:, None] / 2 + 2 * np.pi * np.arange(size) / size)
        measured = exact + noise * random.standard_normal(exact.shape)
        return cls(gains[:, None] * axes, exact, measured, period)

    @property
    def beta(self) -> float:
        return float(np.linalg.norm(self.A, 2)) ** -2

    @property
    def start(self) -> Array:
        return np.linalg.solve(self.A, self.exact[0])

    def mean_gap(self, predictions: Array) -> float:
        """Row k of `predictions` was made on frame k."""
        half = len(self.exact) // 2
        residuals = predictions[half - 1 : -1] @ self.A.T - self.exact[half:]
        return 0.5 * float(np.square(residuals).sum(axis=1).mean())

    def gap_of(self, method: str, **settings: Any) -> float:
        tracker = Tracker(method, period=self.period, x0=self.start, **settings)
        steps = [tracker.step(LeastSquares(self.A, b)) for b in self.measured]
        return self.mean_gap(np.array([step.x for step in steps]))

    def best_fixed_gap(self) -> float:
        """The least gap of FOA-Min with β = 1/L: 0 and a grid of ζ, then a finer grid."""
        fastest = np.linalg.norm(np.linalg.solve(self.A, np.diff(self.measured, axis=0).T), axis=0)
        lengths = np.append(0.0, fastest.max() * np.geomspace(1e-4, 4, 40))
        gaps = self._fixed_gaps(lengths)
        finer = self._fixed_gaps(lengths[gaps.argmin()] * np.geomspace(0.7, 1.4, 40))
        return float(min(gaps.min(), finer.min()))

    def _fixed_gaps(self, lengths: Array) -> Array:
        A, beta, half = self.A, self.beta, len(self.exact) // 2
        points, totals = np.tile(self.start, (len(lengths), 1)), np.zeros(len(lengths))
        for k, b in enumerate(self.measured):
            if k >= half:
                totals += 0.5 * np.square(points @ A.T - self.exact[k]).sum(axis=1)
            points = points - beta * (points @ A.T - b) @ A
            gradients = (points @ A.T - b) @ A
            slopes = np.linalg.norm(gradients, axis=1)
            points -= (lengths / np.where(slopes > 1e-9, slopes, np.inf))[:, None] * gradients
        return totals / (len(self.exact) - half)


def two_levels(condition: float, size: int = 10) -> Array:
    return np.repeat([1.0, condition**0.5], size // 2)


def spread(condition: float, size: int = 10) -> Array:
    return np.geomspace(1.0, condition**0.5, size)
