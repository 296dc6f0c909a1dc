"""A position from one round of ranges alone: at the start, after a gap, and when the track is lost.

Robust Gauss-Newton steps run from several starts at once, since ranges can fit in several places.
"""

from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, identity
from tvopt_stream.optim.problems.localization import TINY, distances_and_bearings
from tvopt_stream.optim.ranging.recent import Round
from tvopt_stream.optim.ranging.site import Site

STEPS = 12
"""Enough to come round the anchors from a start on their far side."""
PLAIN_STEPS = 5
"""The first steps weigh all ranges alike, so that a far start discounts none."""
DAMPING = 1e-6
"""Keeps a step finite along a direction that no range measures."""
MOST_LEFT_OUT = 12
"""Up to this many ranges, each start is also run without each of them, in case it is wild."""
BETTER = 2.0
"""A fit must be this many times closer to be preferred to one nearer the last position."""


class Fix(NamedTuple):
    x: Array
    misfit: float
    information: Array
    """HᵀH of the bearings H: the inverse of the covariance, for ranges of variance 1."""


def misfit(misses: Array, heard: Round, dimension: int) -> Array:
    """The largest miss, leaving out as many as may be echoes with two equations still to spare."""
    spare = min(max(heard.equations - dimension - 2, 0), len(heard.ranges) // 3)
    largest: Array = np.sort(np.abs(misses), axis=-1)[..., -1 - spare]
    return largest


def find_fix(heard: Round, last: Array, noise: float) -> Fix:
    """`last` is where the tag was, and `noise` a misfit that is as good as none."""
    d, count = len(last), len(heard.ranges)
    starts, subsets = _starts(heard, last), np.ones((1, count))
    if d + 2 < heard.equations and count <= MOST_LEFT_OUT:
        subsets = np.concatenate([subsets, np.maximum(1 - identity(count), 1e-9)])
    points, weights = np.repeat(starts, len(subsets), axis=0), np.tile(subsets, (len(starts), 1))
    for step in range(STEPS + 1):
        distances, bearings = distances_and_bearings(points, heard.anchors)
        columns = np.concatenate([bearings, (heard.ranges - distances)[..., None]], axis=2)
        columns = heard.centred(columns, weights)
        misses = columns[..., d]
        if step >= PLAIN_STEPS:
            usual = np.sort(np.abs(misses), axis=1)[:, count // 2, None] + noise + TINY
            weights = 1 / (1 + np.square(misses / (3 * usual))) ** 2 + 1e-9
        normal = (columns[..., :d] * weights[..., None]).transpose(0, 2, 1) @ columns
        if step == STEPS:
            break
        # Far from a fit the model is poor, and Levenberg's damping shortens the step.
        doubt = (weights * np.abs(misses) / (distances + np.abs(misses) + TINY)).mean(axis=1)
        damping = (DAMPING + doubt * doubt)[:, None, None] * identity(d)
        points += np.linalg.solve(normal[..., :d] + damping, normal[..., d:])[..., 0]

    misfits = np.nan_to_num(misfit(misses, heard, d), nan=np.inf)
    fitting = misfits <= BETTER * misfits.min() + noise
    away = np.square(points - last).sum(axis=1)
    best = np.where(fitting, away, np.inf).argmin()
    return Fix(points[best].copy(), float(misfits[best]), normal[best, :, :d])


def _starts(heard: Round, last: Array) -> Array:
    """The last position, the middle of the anchors, and a point on each side of them."""
    d = len(last)
    site = Site.of(heard.anchors[:, :d])
    reach = site.size() if heard.groups is not None else float(np.median(heard.ranges))
    # Slightly off the axes, since no slope leads out of a plane in which all anchors lie.
    around = np.concatenate([0 * identity(d)[:1], -identity(d), identity(d)]) - 0.1
    return np.concatenate([[last], site.centre + reach * around])
