"""Public data, through the engine, against RLS with lags at its best forgetting factor."""

import numpy as np
import pytest

from benchmarks.support.lagged_rls import lagged_rls_grid
from benchmarks.support.series import EIGHT, OFFICE, Series, answers_to
from tests.support.regression import column, rms


@pytest.mark.parametrize("name", ["air quality CO", "SML2010"])
def test_auto_beats_the_tuned_peer_with_an_honest_interval(data_dir, name):
    features, targets = EIGHT[name].load(data_dir)
    answers = [one for one in answers_to(features, targets) if one["target"] is not None]
    complete = np.isfinite(features).all(axis=1) & np.isfinite(targets)
    features, targets = features[complete], targets[complete]
    best_peer = min(rms((peer - targets)[200:]) for peer in lagged_rls_grid(features, targets))
    assert rms((column(answers) - targets)[200:]) < best_peer
    low, high = column(answers[200:], "interval").T
    assert 0.87 < np.mean((low <= targets[200:]) & (targets[200:] <= high)) < 0.93


def test_late_targets_beat_the_tuned_peer_that_gets_the_same(data_dir):
    features, targets = (part[:4000] for part in EIGHT["Seoul bikes"].load(data_dir))
    shown = np.where(np.arange(4000) % 24 == 14, targets, np.nan)
    best_peer = min(rms((peer - targets)[200:]) for peer in lagged_rls_grid(features, shown, 12))
    assert rms((column(answers_to(features, shown, delay=12)) - targets)[200:]) < best_peer


def test_occupancy_is_told_from_five_sensors(data_dir):
    features, labels = Series(OFFICE, 7, range(2, 7)).load(data_dir)
    chances = column(answers_to(features, labels, loss="logistic"))
    assert np.mean(np.abs(chances - labels) < 0.5) > 0.99
