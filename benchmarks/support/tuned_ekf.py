"""The peer for ranges: a constant-velocity extended Kalman filter, tuned in hindsight.

It takes one range at a time and skips those beyond a gate. All 175 settings run side by side, and
the one with the least error on the whole recording counts. It starts at the true position.
"""

from itertools import product

import numpy as np

from benchmarks.support.ranges import Recording
from tvopt_stream.optim.arrays import Array

ACCELERATIONS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
"""The square root of the acceleration's spectral density, in m/s^1.5."""
RANGE_NOISES = (0.02, 0.05, 0.1, 0.2, 0.5)
GATES = (2.0, 3.0, 5.0, 10.0, np.inf)


def tuned_rmse(recording: Recording, next_times: Array) -> float:
    """The least 2-D RMSE of the predictions for `next_times`, which has one entry a frame."""
    settings = np.array(list(product(ACCELERATIONS, RANGE_NOISES, GATES))).T
    errors = recording.errors(next_times, _predictions(recording, next_times, *settings))
    return float(np.nanmin(np.sqrt(np.mean(errors[:, recording.is_scored(next_times)] ** 2, 1))))


def _predictions(recording, next_times, accelerations, noises, gates) -> Array:
    anchors, truth = recording.anchors, recording.truth
    d = 2 if recording.height else anchors.shape[1]
    rises = np.square(anchors[:, 2] - recording.height) if recording.height else 0 * anchors[:, 0]
    last = recording.times[0]
    # The setting is the last axis, so that every operation runs over contiguous numbers.
    states = np.zeros((2 * d, len(gates)))
    states[:d] = [[np.interp(last, truth[:, 0], axis)] for axis in truth.T[1 : d + 1]]
    covariances = np.eye(2 * d)[:, :, None] * np.ones(len(gates))
    density = np.eye(d)[:, :, None] * accelerations**2
    variances, limits, predictions = noises**2, gates**2, []
    for (t, heard, ranges), t_next in zip(recording.frames(), next_times, strict=True):
        dt, last = t - last, t
        states[:d] += dt * states[d:]
        covariances[:d] += dt * covariances[d:]
        covariances[:, :d] += dt * covariances[:, d:]
        covariances[:d, :d] += density * (dt**3 / 3)
        covariances[:d, d:] += density * (dt**2 / 2)
        covariances[d:, :d] += density * (dt**2 / 2)
        covariances[d:, d:] += density * dt
        for anchor, measured in zip(heard, ranges, strict=True):
            offsets = states[:d] - anchors[anchor, :d, None]
            distances = np.sqrt((offsets * offsets).sum(axis=0) + rises[anchor])
            bearings, innovations = offsets / distances, measured - distances
            cross = (covariances[:d] * bearings[:, None]).sum(axis=0)
            totals = (cross[:d] * bearings).sum(axis=0) + variances
            shares = (innovations * innovations <= limits * totals) / totals
            states += cross * (shares * innovations)
            covariances -= cross * cross[:, None] * shares
        predictions.append(states[:2] + (t_next - t) * states[d : d + 2])
    return np.array(predictions).transpose(2, 0, 1)
