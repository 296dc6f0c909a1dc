"""Public data, through the engine, against RLS with lags at its best forgetting factor."""

import numpy as np
import pytest

from benchmarks.support.series import AIR, HOUSE, OFFICE, Series, answers_to
from tests.support.regression import column, rms


@pytest.mark.parametrize(
    ("series", "rows", "best_peer"),
    [
        (Series(AIR, 2, [3, 6, 8, 10, 11, 12, 13, 14]), 7344, 0.2771),
        (Series(HOUSE, 2, [*range(4, 18), 21, 22]), 2764, 0.02637),
    ],
    ids=["air quality", "SML2010"],
)
def test_auto_beats_the_best_tuned_peer_with_an_honest_interval(data_dir, series, rows, best_peer):
    answers = [one for one in answers_to(*series.load(data_dir)) if one["target"] is not None]
    assert len(answers) == rows
    targets = column(answers[200:], "target")
    assert rms(column(answers[200:]) - targets) < best_peer
    low, high = column(answers[200:], "interval").T
    assert 0.87 < np.mean((low <= targets) & (targets <= high)) < 0.93


def test_occupancy_is_told_from_five_sensors(data_dir):
    features, labels = Series(OFFICE, 7, range(2, 7)).load(data_dir)
    chances = column(answers_to(features, labels, loss="logistic"))
    assert np.mean(np.abs(chances - labels) < 0.5) > 0.99
