"""The ball ‖x‖_p ≤ radius, for 1 ≤ p ≤ ∞.

Its vertex is the case of equality in Hölder's inequality. Its projection has no closed form: the
entries solve z + λz^{p−1} = |x|, and λ is found so that ‖z‖_p = radius.

>>> LpBall(radius=1, p=3).project(np.array([2.0, -2.0])).round(4)
array([ 0.7937, -0.7937])
"""

import math

import numpy as np

from tvopt_stream.optim.arrays import Array, soft_threshold
from tvopt_stream.optim.errors import SettingError, check_positive
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.box import Box
from tvopt_stream.optim.sets.l1_ball import L1Ball
from tvopt_stream.optim.sets.l2_ball import L2Ball

ITERATIONS = 60
"""Newton needs a few. Its fallback, bisection, needs this many to reach rounding."""


class LpBall(ConvexSet):
    """The points with (Σ|xᵢ|^p)^{1/p} ≤ radius."""

    def __init__(self, radius: float, p: float) -> None:
        self.radius = check_positive("radius", radius)
        if not p >= 1:
            raise SettingError("p", "must be at least 1, or the ball is not convex")
        self.p = float(p)
        closed_forms = {1.0: L1Ball(radius), 2.0: L2Ball(radius), math.inf: Box(-radius, radius)}
        self._closed_form = closed_forms.get(self.p)
        self.projection_is_costly = self._closed_form is None

    def project(self, points: Array) -> Array:
        if self._closed_form:
            return self._closed_form.project(points)
        if points.ndim > 1:
            return np.array([self.project(point) for point in points])
        sizes = np.abs(points) / self.radius
        if not _norm(sizes, self.p) > 1:
            return points
        return np.copysign(self.radius * _project_on_unit_sphere(sizes, self.p), points)

    def vertex(self, gradient: Array, l1: float = 0.0) -> Array:
        if self._closed_form:
            return self._closed_form.vertex(gradient, l1)
        sizes = np.abs(soft_threshold(gradient, l1))
        if not sizes.any():
            return sizes
        sizes = (sizes / sizes.max()) ** (1 / (self.p - 1))
        vertex: Array = np.copysign(sizes * (self.radius / _norm(sizes, self.p)), -gradient)
        return vertex


def _norm(sizes: Array, p: float) -> float:
    largest = sizes.max()
    return float(largest * ((sizes / largest) ** p).sum() ** (1 / p)) if largest else 0.0


def _project_on_unit_sphere(sizes: Array, p: float) -> Array:
    """Newton's method on log λ, kept within a bracket. Logarithms keep any p and size in range."""
    support = sizes > 0
    log_sizes = np.log(sizes[support])
    # At the solution λ = ‖sizes − z‖_q with q dual to p, and ‖z‖_p = 1.
    high = math.log(_norm(sizes, p / (p - 1)))
    low = high - 40.0
    guess = _norm(sizes * (1 - 1 / _norm(sizes, p)), p / (p - 1))
    log_multiplier = math.log(guess) if guess > 0 else low
    for _ in range(ITERATIONS):
        log_z, slopes = _solve_entries(log_sizes, log_multiplier, p)
        powers = np.exp(p * (log_z - log_z.max()))
        log_norm = log_z.max() + math.log(powers.sum()) / p
        if not abs(log_norm) > 1e-14:
            break
        low, high = (log_multiplier, high) if log_norm > 0 else (low, log_multiplier)
        newton = log_multiplier - log_norm * powers.sum() / powers.dot(slopes)
        log_multiplier = newton if low < newton < high else (low + high) / 2
    projected = np.zeros_like(sizes)
    projected[support] = np.exp(log_z - log_norm)
    return projected


def _solve_entries(log_sizes: Array, log_multiplier: float, p: float) -> tuple[Array, Array]:
    """log z for z + λz^{p−1} = size, and its derivative in log λ.

    The logarithm of the left side is convex in log z, so Newton's method descends on the root.
    """
    log_z = np.minimum(log_sizes, (log_sizes - log_multiplier) / (p - 1))
    for _ in range(ITERATIONS):
        second = log_multiplier + (p - 1) * log_z
        total = np.logaddexp(log_z, second)
        share = np.exp(second - total)
        slope = 1 + (p - 2) * share
        excess = total - log_sizes
        log_z = log_z - excess / slope
        if not excess.max() > 1e-9:
            break
    return log_z, -share / slope
