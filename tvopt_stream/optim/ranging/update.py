"""The lanes after one frame's ranges: an iterated, robust extended Kalman update.

A range that misses by z standard deviations has its variance raised by a multiple of z⁴, so an
echo has almost no pull. Each lane is then weighted by how likely it found the frame.
"""

from math import sqrt

import numpy as np

from tvopt_stream.kernels.kernel import Stack, Table, Vector, kernel
from tvopt_stream.kernels.operations import (
    argmax,
    as_column,
    dot,
    inverses,
    matmul,
    median,
    ones,
    outers,
    plus_identity,
    symmetric,
    vecdot,
)
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.problems.localization import distances_and_bearings

LONG, SHORT = 20.0, 300.0
"""The z⁴ at which a range has half its weight: at z = 2 if it is too long, as an echo always is,
and at z = 4 if it is too short."""
TAILS = 8.0
"""Degrees of freedom of the Student's t by which lanes are judged. `_student` counts on 8."""
ECHOES = 0.01
"""The least share of wild ranges. Their density is the same for all lanes, so they favour none."""
PASSES = 3
"""The second finds an echo, and the third clears the ranges that it had made look wrong."""
VAGUE = 4.0
"""A prediction whose variance is this many times a range's cannot tell an echo. The frame's ranges
are then checked against each other, in further passes."""
LEAST_WEIGHT = 1e-30
"""Keeps every lane's weight a divisor."""


@kernel
def update(
    states: Table,
    covariances: Stack,
    weights: Vector,
    anchors: Table,
    ranges: Vector,
    variance: float,
    judged: float,
    echoes: float,
    differences: bool,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The lanes, their mean position, its distances from the anchors, and each range's surprise.

    A surprise is the squared miss over its variance: about 1 where the model holds. `variance` is
    a range's, and `judged` that by which one is judged too long, or surprising. `echoes` is the
    share that were wild lately. With `differences`, the ranges are all off by one unknown number.
    """
    count, d = len(weights), states.shape[1] // 3
    positions, block = states[:, :d].copy(), covariances[:, :d, :d].copy()
    leader, x, strictness = argmax(weights), dot(weights, positions), variance / judged
    distances, bearings, slopes, common, innovations = _linearised(
        x, positions, anchors, ranges, differences
    )
    squares, errors = outers(slopes), innovations * innovations
    spreads = np.abs(dot(block.reshape((count, d * d)), squares.T))
    floor = (ECHOES + 0.5 * echoes) / (np.abs(common) + sqrt(variance))
    discounts = np.where(common > 0.0, strictness**2 / LONG, 1 / SHORT)
    is_vague = len(ranges) > d and spreads[leader, argmax(spreads[leader])] > VAGUE * variance
    passes = PASSES if is_vague else 1
    while True:
        totals = spreads + variance
        scores = errors / totals
        precisions = np.reciprocal(variance + errors * scores * discounts)
        moves, gains, information, determinants, pulls, misses, fitted = _fit(
            covariances, block, slopes, squares, innovations, precisions, differences
        )
        passes -= 1
        if not passes:
            break
        # What the prediction and all the other ranges say of each range.
        shares = np.maximum(1.0 - fitted * precisions, 1e-9)
        errors, spreads = np.square(misses / shares), np.abs(fitted) / shares
        x = positions[leader] + moves[leader, :d]
        distances, bearings, slopes, _, innovations = _linearised(
            x, positions, anchors, ranges, differences
        )
        squares = outers(slopes)

    # The Gaussian likelihood of the frame, with each range's own factor swapped for a robust one.
    widened = 1.0 + spreads * precisions
    densities = _student(scores, totals) + floor
    terms = np.log(densities * densities * widened) + errors * precisions / widened - pulls * misses
    evidence = dot(terms, ones(len(ranges))) - np.log(determinants)
    after = weights * np.exp(0.5 * (evidence - evidence[argmax(evidence)])) + LEAST_WEIGHT
    after /= dot(after, ones(count))

    moved = states + moves
    narrowed = covariances - matmul(matmul(gains, information), covariances[:, :d])
    mean, leader = dot(after, moved)[:d].copy(), argmax(after)
    miss, spread = misses[leader], np.abs(fitted[leader])
    kept = np.maximum(1.0 - spread * precisions[leader], 1e-9)
    surprises = strictness * miss * miss / (kept * (variance * kept + spread))
    return moved, symmetric(narrowed), after, mean, distances + dot(bearings, mean - x), surprises


def _student(scores: Array, totals: Array) -> Array:
    """The density of a miss, up to a factor. Its square is `scores` times its variance `totals`."""
    base = np.reciprocal(1.0 + scores / TAILS)
    # base^((TAILS + 1) / 2), without the slow general power.
    densities: Array = np.square(np.square(base)) * np.sqrt(base / totals)
    return densities


def _linearised(
    x: Array, positions: Array, anchors: Array, ranges: Array, differences: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """At x: the distances, the bearings, the ranges' slopes and misses, and each lane's misses."""
    distances, bearings = distances_and_bearings(x, anchors)
    slopes, common = bearings, ranges - distances
    if differences:
        slopes = bearings - dot(ones(len(ranges)), bearings) / len(ranges)
        common -= median(common)
    return distances, bearings, slopes, common, common - dot(positions - x, slopes.T)


def _fit(
    covariances: Array,
    block: Array,
    slopes: Array,
    squares: Array,
    innovations: Array,
    precisions: Array,
    differences: bool,
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """Weighted least squares between the prediction and the ranges, one row a lane.

    `block` holds the positions' covariances, and `squares` the outer product of each slope. It
    gives the moves of the states, the gains, the information, the determinants of
    I + information·covariance, and for each range its pull, its miss after the move and the
    variance of its fit.
    """
    count, size, d = len(covariances), covariances.shape[1], slopes.shape[1]
    flat = dot(precisions, squares)
    if differences:
        # The unknown number is the weighted mean of the misses, so it drops out of both.
        mass = as_column(dot(precisions, ones(len(slopes))))
        centres = dot(precisions, slopes) / mass
        flat -= mass * outers(centres)
        innovations = innovations - as_column(vecdot(precisions, innovations)) / mass
    information, pulls = flat.reshape(block.shape), precisions * innovations
    narrowing, determinants = inverses(plus_identity(matmul(information, block)))
    gains = matmul(covariances[:, :, :d], narrowing)
    moves = matmul(gains, dot(pulls, slopes).reshape((count, d, 1))).reshape((count, size))
    shifts, posterior = moves[:, :d].copy(), gains[:, :d].copy()
    misses = innovations - dot(shifts, slopes.T)
    fitted = dot(posterior.reshape(flat.shape), squares.T)
    if differences:
        # The same for the slopes less their centres.
        pulled = matmul(posterior, centres.reshape((count, d, 1))).reshape(centres.shape)
        misses += as_column(vecdot(centres, shifts))
        fitted += as_column(vecdot(centres, pulled)) + 1 / mass - 2 * dot(pulled, slopes.T)
        determinants *= mass[:, 0]
    return moves, gains, information, determinants, pulls, misses, fitted
