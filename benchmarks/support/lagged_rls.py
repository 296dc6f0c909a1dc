"""The peer that needs numpy alone, so that the tests can build it too."""

from collections.abc import Iterator

import numpy as np

WARM_UP = 200
"""Rows that are not scored, and that a peer may use to standardise its inputs."""


def lagged_rls_grid(
    features: np.ndarray, targets: np.ndarray, delay: int = 0
) -> Iterator[np.ndarray]:
    """RLS on the row, and on the features and the targets of the last rows that had a target.

    Each target is known `delay` rows after its own, and is then learnt with its own row's inputs.
    """
    known = np.flatnonzero(~np.isnan(targets))
    centre, scale = targets[known[:WARM_UP]].mean(), targets[known[:WARM_UP]].std() or 1.0
    values, outputs = standardised(features), (targets - centre) / scale
    seen = np.searchsorted(known + delay, np.arange(len(targets)))
    last, before = known[np.maximum(seen - 1, 0)], known[np.maximum(seen - 2, 0)]
    lagged = np.column_stack((values[last], outputs[last], outputs[before])) * (seen > 0)[:, None]
    inputs = np.column_stack((values, lagged, np.ones(len(targets))))
    forgetting = np.array([0.98, 0.99, 0.995, 0.998, 0.999, 1])
    covariance = np.tile(100 * np.eye(inputs.shape[1]), (len(forgetting), 1, 1))
    weights = np.zeros((len(forgetting), inputs.shape[1]))
    estimates = []
    for now, newest in enumerate(inputs):
        estimates.append(weights @ newest)
        at = max(now - delay, 0)
        row, output = inputs[at], outputs[at]
        if seen[at] >= 2 and not np.isnan(output):
            gains = covariance @ row
            spreads = forgetting + gains @ row
            weights += gains * ((output - weights @ row) / spreads)[:, None]
            covariance -= gains[:, :, None] * gains[:, None, :] / spreads[:, None, None]
            covariance /= forgetting[:, None, None]
    yield from np.array(estimates).T * scale + centre


def standardised(features: np.ndarray) -> np.ndarray:
    first = features[:WARM_UP]
    return (features - first.mean(axis=0)) / np.where(np.ptp(first, axis=0), first.std(axis=0), 1)
