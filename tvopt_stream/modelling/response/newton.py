"""The step and the probe of a model whose slope is learnt.

In the model such a field is linear. Its learnt curvature enters as a quadratic term of the
objective, as in sequential quadratic programming. A probe is a random linear term, a tilt: it moves
the solution most where that costs least, and keeps every constraint. Inputs are in shares of their
range.
"""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.choice import Choice, Chooser
from tvopt_stream.modelling.response.learner import Mask, Places, Surface
from tvopt_stream.modelling.response.measured import MeasuredField
from tvopt_stream.modelling.response.probes import ProbeSequence
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

CAUTION = 0.3
"""This many standard deviations of the curvature are added to it, so that doubt shortens a step."""
REPAID_WITHIN = 300
"""A direction is probed only if knowing its slope better repays the probe in so many periods."""
TILT = 0.7
"""In standard deviations of the objective's gradient: a probe goes about as far as the optimum may
be from the best known point."""


class SurfaceDoubt(NamedTuple):
    """What the learnt fields add to the objective's curvature and to its uncertainty."""

    curvature: Array
    floor: Array
    """By input, the standard deviation of that."""
    gradient_covariance: Array
    noise: float

    @classmethod
    def of(cls, count: int, fields: list[tuple[Surface, Places, Array]]) -> "SurfaceDoubt":
        """`fields` has each one's surface, the places of its inputs among `count`, and its price:
        how fast the cost rises with each entry, through the objective and through the limits."""
        curvature, covariance = np.zeros((2, count, count))
        variance, noise = np.zeros(count), 0.0
        for surface, places, prices in fields:
            block = np.ix_(places, places)
            curvature[block] += np.tensordot(prices, surface.curvature, 1)
            covariance[block] += np.tensordot(prices**2, surface.slope_covariance, 1)
            variance[places] += prices**2 @ surface.curvature_variance
            noise += float(prices**2 @ surface.noise)
        return cls(curvature, np.sqrt(np.abs(variance)), covariance, noise)

    def hessian(self, own: Array) -> Array:
        """The curvature to step by, from the objective's `own`. It is never downward."""
        values, vectors = np.linalg.eigh(own + self.curvature)
        least = CAUTION * self.floor @ vectors**2
        # A linear cost has no curvature at all, and a tilt would then have no size.
        flat = CAUTION * np.sqrt(np.abs((self.gradient_covariance @ vectors * vectors).sum(axis=0)))
        values = np.maximum(np.maximum(np.abs(values), least) + least, flat)
        hessian: Array = vectors * np.maximum(values, 1e-6 * values.max()) @ vectors.T
        return hessian

    def tilt(self, hessian: Array, direction: Array, is_free: Mask) -> Array:
        """For a random `direction`; 0 where no probe pays."""
        tilt, block = np.zeros(len(direction)), np.ix_(is_free, is_free)
        if not (is_free.any() and self.gradient_covariance[block].any()):
            return tilt
        root = np.linalg.cholesky(hessian[block])
        inverse = np.linalg.inv(root)
        # In these axes, each variance is twice the cost of not knowing the slope.
        variances, axes = np.linalg.eigh(inverse @ self.gradient_covariance[block] @ inverse.T)
        worth = np.maximum(variances - np.sqrt(self.noise / REPAID_WITHIN), 0.0)
        tilt[is_free] = TILT * root @ (axes * np.sqrt(worth)) @ axes.T @ direction[is_free]
        return tilt


def step_and_tilt(
    chooser: Chooser,
    surfaces: dict[MeasuredField, Surface],
    prices: dict[str, Array],
    probes: ProbeSequence,
    disobeying: Mask,
) -> tuple[Choice, Memory]:
    """`prices` are the last frame's, by field. Also gives the next `prices` and `probes`."""
    inputs = chooser.inputs
    priced = [
        (surface, field.places, prices[field.name])
        for field, surface in surfaces.items()
        if len(prices.get(field.name, ())) == len(surface.size)
    ]
    doubt = SurfaceDoubt.of(len(inputs.names), priced)
    scale = np.outer(inputs.ranges, inputs.ranges)
    own = _finite(chooser.problem.hessian(chooser.here)[np.ix_(inputs.in_x, inputs.in_x)]) * scale
    hessian = doubt.hessian(own)
    chooser.bend((hessian - own) / scale)
    best = chooser.best(disobeying)
    if best.conflict is not None:
        return Choice(best, best.x), {}

    lower, upper = (side[inputs.in_x] for side in chooser.problem.bounds())
    near = 1e-6 * inputs.ranges
    is_free = (inputs.probes > 0) & ~disobeying & (upper - lower > near)
    probes = probes.next_direction()
    tilt = doubt.tilt(hessian, probes.offsets, is_free) / inputs.ranges
    x = chooser.tilted(best, tilt, inputs.probes * is_free) if tilt.any() else best.x

    inward = 1.0 * (x[inputs.in_x] < lower + near) - (x[inputs.in_x] > upper - near)
    seeks_peak = np.zeros(len(inward), bool)
    for field in surfaces:
        seeks_peak[field.places] |= field.is_curved
    probes, is_due = probes.at_bounds((inward != 0) & is_free & seeks_peak)
    if is_due.any():
        x = chooser.moved(best, inward * inputs.probes * is_due)

    prices = {
        field.name: _finite(
            chooser.prices(best, field.call.input_name("free"), surface.size / 100, field.is_curved)
        )
        for field, surface in surfaces.items()
    }
    if inputs.plan_lengths.any():  # a plan's set point is taken from the solution
        best = best._replace(x=x, cost=chooser.problem.value(x))
    is_probe = bool(tilt.any() or is_due.any())
    return Choice(best, x, is_probe), {"probes": list(probes), "prices": prices}


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)
