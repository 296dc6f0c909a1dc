"""Losses ρ of a residual r. All but `absolute` are ½r² for |r| well below `scale`.

>>> LOSSES["huber"].value(np.array([0.5, 3.0]), 1.0)
array([0.125, 2.5  ])
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import check_choice, check_positive

OfResiduals = Callable[[Array, float], Array]


class Loss(NamedTuple):
    value: OfResiduals
    slope: OfResiduals
    weight: OfResiduals | None
    """ρ′(r)/r, which stands in for ρ″: it is never negative, and its parabola lies above ρ."""


def _huber(residuals: Array, scale: float) -> Array:
    sizes = np.abs(residuals)
    capped = np.minimum(sizes, scale)
    values: Array = capped * (sizes - 0.5 * capped)
    return values


def _geman_mcclure_root(residuals: Array, scale: float) -> Array:
    return 1 / (1 + (residuals * (0.5 / scale)) ** 2)


def _weighted(value: OfResiduals, weight: OfResiduals) -> Loss:
    return Loss(value, lambda r, scale: r * weight(r, scale), weight)


LOSSES = {
    "squared": Loss(lambda r, _: 0.5 * r * r, lambda r, _: r, lambda r, _: np.ones_like(r)),
    "huber": _weighted(_huber, lambda r, scale: scale / np.maximum(np.abs(r), scale)),
    "absolute": Loss(lambda r, _: np.abs(r), lambda r, _: np.sign(r), None),
    "geman_mcclure": _weighted(
        lambda r, scale: 0.5 * r * r * _geman_mcclure_root(r, scale),
        lambda r, scale: _geman_mcclure_root(r, scale) ** 2,
    ),
    "welsch": _weighted(
        lambda r, scale: -scale * scale * np.expm1(-0.5 * (r / scale) ** 2),
        lambda r, scale: np.exp(-0.5 * (r / scale) ** 2),
    ),
}
SQUARED = LOSSES["squared"]


def find_loss(name: str, scale: float) -> Loss:
    check_positive("scale", scale)
    return LOSSES[check_choice("loss", name, LOSSES)]
