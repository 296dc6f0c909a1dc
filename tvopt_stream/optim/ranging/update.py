"""The lanes after one frame's ranges: an iterated, robust extended Kalman update.

A range that misses by z standard deviations has its variance raised by a multiple of z⁴, so an
echo has almost no pull. Each lane is then weighted by how likely it found the frame.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, identity
from tvopt_stream.optim.problems.localization import distances_and_bearings
from tvopt_stream.optim.ranging.motion import Lanes

LONG, SHORT = 20.0, 300.0
"""The z⁴ at which a range has half its weight: at z = 2 if it is too long, as an echo always is,
and at z = 4 if it is too short."""
TAILS = 8.0
"""Degrees of freedom of the Student's t by which lanes are judged."""
ECHOES = 0.01
"""The least share of wild ranges. Their density is the same for all lanes, so they favour none."""
PASSES = 3
"""The second finds an echo, and the third clears the ranges that it had made look wrong."""
VAGUE = 4.0
"""A prediction whose variance is this many times a range's cannot tell an echo. The frame's ranges
are then checked against each other, in further passes."""
LEAST_WEIGHT = 1e-30
"""Keeps every lane's weight a divisor."""


class RangeModel(NamedTuple):
    variance: float
    judged: float
    """The variance by which a range is judged too long, or surprising."""
    echoes: float
    """The share of ranges that were wild lately."""
    differences: bool
    """A frame's ranges are all off by one unknown number."""


class _Fit(NamedTuple):
    """Weighted least squares between the prediction and the ranges, one row a lane."""

    moves: Array
    """Of the state."""
    gains: Array
    information: Array
    determinants: Array
    """Of I + information·covariance: by how much the ranges narrow the position."""
    pulls: Array
    """Each range's innovation, times its precision."""
    misses: Array
    """Each range's residual after the move."""
    spreads: Array
    """The variance of each fitted range."""


def update(
    lanes: Lanes, anchors: Array, ranges: Array, model: RangeModel
) -> tuple[Lanes, Array, Array, list[float]]:
    """The lanes, their mean position, its distances from the anchors, and each range's surprise.

    A surprise is the squared miss over its variance: about 1 where the model holds.
    """
    states, covariances, weights = lanes
    variance, d = model.variance, states.shape[1] // 3
    positions, leader = states[:, :d], weights.argmax()
    x, strictness = weights.dot(positions), variance / model.judged
    for index in range(PASSES):
        distances, bearings = distances_and_bearings(x, anchors)
        slopes, common = bearings, ranges - distances
        if model.differences:
            slopes, common = bearings - bearings.mean(axis=0), common - np.median(common)
        squares = (slopes[:, :, None] * slopes[:, None]).reshape(-1, d * d)
        innovations = common - (positions - x).dot(slopes.T)
        if not index:
            errors = innovations * innovations
            spreads = np.abs(covariances[:, :d, :d].reshape(len(weights), -1).dot(squares.T))
            floor = (ECHOES + 0.5 * model.echoes) / (np.abs(common) + sqrt(variance))
            discounts = np.where(common > 0.0, strictness**2 / LONG, 1 / SHORT)
            is_vague = len(ranges) > d and max(spreads[leader].tolist()) > VAGUE * variance
        totals = spreads + variance
        scores = errors / totals
        precisions = 1.0 / (variance + errors * scores * discounts)
        fit = _fit(covariances, slopes, squares, innovations, precisions, model.differences)
        if not is_vague or index == PASSES - 1:
            break
        # What the prediction and all the other ranges say of each range.
        kept = np.maximum(1.0 - fit.spreads * precisions, 1e-9)
        errors, spreads = np.square(fit.misses / kept), np.abs(fit.spreads) / kept
        x = positions[leader] + fit.moves[leader, :d]

    # The Gaussian likelihood of the frame, with each range's own factor swapped for a robust one.
    widened = 1.0 + spreads * precisions
    densities = (1.0 + scores / TAILS) ** (-(TAILS + 1) / 2) / np.sqrt(totals) + floor
    terms = np.log(densities * densities * widened) + errors * precisions / widened
    evidence = (terms - fit.pulls * fit.misses).sum(axis=1) - np.log(fit.determinants)
    weights = weights * np.exp(0.5 * (evidence - max(evidence.tolist()))) + LEAST_WEIGHT
    weights /= sum(weights.tolist())

    states = states + fit.moves
    covariances = covariances - fit.gains @ fit.information @ covariances[:, :d]
    covariances = 0.5 * (covariances + covariances.transpose(0, 2, 1))
    mean, leader = weights.dot(states[:, :d]), weights.argmax()
    misses, spreads = fit.misses[leader], np.abs(fit.spreads[leader])
    kept = np.maximum(1.0 - spreads * precisions[leader], 1e-9)
    surprises = strictness * misses * misses / (kept * (variance * kept + spreads))
    distances = distances + bearings.dot(mean - x)
    return Lanes(states, covariances, weights), mean, distances, surprises.tolist()


def _fit(
    covariances: Array,
    slopes: Array,
    squares: Array,
    innovations: Array,
    precisions: Array,
    differences: bool,
) -> _Fit:
    """`squares` holds the outer product of each row of `slopes`, flat."""
    count, d = len(covariances), slopes.shape[1]
    information = precisions.dot(squares).reshape(count, d, d)
    if differences:
        # The unknown number is the weighted mean of the misses, so it drops out of both.
        mass = precisions.sum(axis=1, keepdims=True)
        mean_slopes = precisions.dot(slopes) / mass
        information -= (mass * mean_slopes)[:, :, None] * mean_slopes[:, None]
        innovations = innovations - (precisions * innovations).sum(axis=1, keepdims=True) / mass
    pulls = precisions * innovations
    inverses, determinants = _invert(information @ covariances[:, :d, :d] + identity(d))
    gains = covariances[:, :, :d] @ inverses
    moves = np.vecdot(gains, pulls.dot(slopes)[:, None])
    if differences:
        centred = slopes - mean_slopes[:, None]
        misses = innovations - np.vecdot(centred, moves[:, None, :d])
        spreads = np.vecdot(centred @ gains[:, :d], centred) + 1 / mass
        determinants = determinants * mass[:, 0]
    else:
        misses = innovations - moves[:, :d].dot(slopes.T)
        spreads = gains[:, :d].reshape(count, -1).dot(squares.T)
    return _Fit(moves, gains, information, determinants, pulls, misses, spreads)


_COFACTORS = np.array([[0.0, 0, 0, 1], [0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]])


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and determinants. For 2 × 2 the formula is several times quicker than LAPACK."""
    if matrices.shape[1] != 2:
        return np.asarray(np.linalg.inv(matrices), np.float64), np.abs(np.linalg.det(matrices))
    adjugates = matrices.reshape(-1, 4).dot(_COFACTORS).reshape(-1, 2, 2)
    determinants = np.vecdot(matrices[:, 0], adjugates[:, :, 0])
    return adjugates / determinants[:, None, None], np.abs(determinants)
