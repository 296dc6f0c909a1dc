"""Other online regressions. Each returns its estimates, made before the row's target is seen."""

from collections.abc import Iterator
from itertools import product

import lightgbm
import numpy as np
import padasip
from river import linear_model, optim, preprocessing

from benchmarks.support.lagged_rls import WARM_UP, standardised


def river_model(**options: object):
    return preprocessing.StandardScaler() | linear_model.LinearRegression(**options)


def river(features: np.ndarray, targets: np.ndarray, **options: object) -> np.ndarray:
    model, estimates = river_model(**options), []
    for values, target in zip(features.tolist(), targets.tolist(), strict=True):
        row = dict(enumerate(values))
        estimates.append(model.predict_one(row))
        if not np.isnan(target):
            model.learn_one(row, target)
    return np.array(estimates)


def river_logistic(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    model, chances = preprocessing.StandardScaler() | linear_model.LogisticRegression(), []
    for values, label in zip(features.tolist(), labels.tolist(), strict=True):
        row = dict(enumerate(values))
        chances.append(model.predict_proba_one(row)[True])
        model.learn_one(row, bool(label))
    return np.array(chances)


def river_grid(features: np.ndarray, targets: np.ndarray) -> Iterator[np.ndarray]:
    for rate, intercept_rate in product((0.001, 0.01, 0.03), (0.01, 0.1, 0.4)):
        yield river(features, targets, optimizer=optim.SGD(rate), intercept_lr=intercept_rate)


def padasip_grid(features: np.ndarray, targets: np.ndarray) -> Iterator[np.ndarray]:
    inputs = np.column_stack((standardised(features), np.ones(len(targets))))
    for forgetting in (0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 1):
        model = padasip.filters.FilterRLS(inputs.shape[1], mu=forgetting, w="zeros")
        estimates = []
        for row, target in zip(inputs, targets, strict=True):
            estimates.append(model.predict(row))
            if not np.isnan(target):
                model.adapt(target, row)
        yield np.array(estimates)


def lightgbm_grid(features: np.ndarray, targets: np.ndarray) -> Iterator[np.ndarray]:
    """Boosted trees on the row, its change since the last row, and the last two targets."""
    last, before = _shifted(targets, 1), _shifted(targets, 2)
    changes = features - _shifted(features, 1)
    inputs = np.column_stack((features, changes, last, before, last - before))
    yield _boosted(inputs, targets, 1)
    yield last + _boosted(inputs, targets - last, 1)


def lightgbm_forecasts(
    features: np.ndarray, targets: np.ndarray, horizon: int, day: int
) -> Iterator[np.ndarray]:
    """For each row, the target `horizon` rows later. The trees are told how long a day is."""
    lags = [0, 1, 2, 3, day - horizon, day, 2 * day - horizon, 7 * day - horizon]
    past = [_shifted(targets, lag) for lag in lags]
    inputs = np.column_stack((features, *past, np.arange(len(targets)) % day))
    later = np.roll(targets, -horizon)
    yield _boosted(inputs, later, horizon)
    yield targets + _boosted(inputs, later - targets, horizon)


def _boosted(inputs: np.ndarray, outputs: np.ndarray, delay: int) -> np.ndarray:
    """Refitted each time the history has grown by 15%. An output is known `delay` rows later."""
    settings = {"num_leaves": 15, "learning_rate": 0.08, "num_threads": 1, "verbose": -1}
    estimates, start = np.zeros(len(outputs)), WARM_UP
    while start < len(outputs):
        known, stop = start - delay + 1, int(1.15 * start)
        trees = lightgbm.train(settings, lightgbm.Dataset(inputs[:known], outputs[:known]), 100)
        estimates[start:stop] = trees.predict(inputs[start:stop], num_threads=1)
        start = stop
    return estimates


def _shifted(values: np.ndarray, rows: int) -> np.ndarray:
    return values[np.maximum(np.arange(len(values)) - rows, 0)]


def last_target(targets: np.ndarray) -> np.ndarray:
    latest = np.maximum.accumulate(np.where(np.isnan(targets), 0, np.arange(len(targets))))
    return np.append(0, targets[latest[:-1]])
