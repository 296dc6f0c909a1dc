"""Saving a soft sensor, and restoring it under the same or a changed config."""

import numpy as np
import pytest
from structlog.testing import capture_logs

from tests.support.regression import NAMES, NOISE, column, feed, new_model, plant, rms, tick
from tvopt_stream.codec import pack, unpack
from tvopt_stream.engine.output import to_json

BOX = {"kind": "box", "lower": [0, -1500, 0], "upper": [1, 0, 1]}


def eventful(rows):
    """A plant with a dead time, a cycle, spikes, a step and gaps in its targets."""
    features, targets = plant(rows, memory=0.8)
    targets += 0.5 * np.roll(features[:, 0] - 230, 5) + np.resize([0.0, 1, 0, -1, 2, 0, 0], rows)
    targets[rows // 2 :] += 30
    features[40:50, 1] = targets[[2, 90]] = 65535
    targets[100:140] = targets[::17] = np.nan
    return features, targets


def trained(rows=300, **stream):
    model = new_model(**stream)
    feed(model, *plant(rows))
    return unpack(pack(model.state()))


@pytest.mark.parametrize(
    ("stream", "rows"),
    [
        ({}, 700),
        ({"problem": {"lags": [1, 6], "loss": "huber"}}, 180),
        ({"problem": {"lags": 0}}, 180),
        ({"problem": {"loss": "logistic"}}, 180),
        ({"tracker": {"method": "foa-min"}, "baseline": True}, 180),
        ({"constraint": BOX}, 180),
        ({"constraint": {"kind": "l2_ball", "radius": 0.3}, "problem": {"l1": 0.1}}, 180),
    ],
    ids=str,
)
def test_a_restore_at_every_tick_continues_bit_for_bit(stream, rows):
    features, targets = eventful(rows)
    if stream.get("problem") == {"loss": "logistic"}:
        targets = np.where(np.isnan(targets), np.nan, features[:, 0] > 230)
    unbroken = feed(new_model(**stream), features, targets)
    blank, model = new_model(**stream).state(), new_model(**stream)
    for t, expected in enumerate(unbroken):
        state = unpack(pack(model.state())) if t else blank
        model = new_model(**stream)
        assert model.restore(state)
        (answer,) = feed(model, features[t : t + 1], targets[t : t + 1], start=t)
        assert to_json(answer) == to_json(expected)


def test_later_rows_change_neither_a_state_nor_an_answer():
    features, targets = plant(200)
    model = new_model()
    answer = feed(model, features[:100], targets[:100])[-1]
    state = model.state()
    before = pack(state), to_json(answer)
    feed(model, features[100:], targets[100:], start=100)
    assert (pack(state), to_json(answer)) == before


@pytest.mark.parametrize("stream", [{}, {"tracker": {"method": "gd"}}], ids=str)
def test_reordered_features_lose_nothing(stream):
    state, rows = trained(**stream), plant(20, seed=1)
    same, reordered = new_model(**stream), new_model(NAMES[::-1], **stream)
    assert same.restore(state)
    assert reordered.restore(state)
    expected, answers = feed(same, *rows, start=300), feed(reordered, *rows, start=300)
    assert list(column(answers)) == list(column(expected))
    assert list(answers[-1]["x"]) == list(expected[-1]["x"][::-1])


@pytest.mark.parametrize(
    "stream",
    [{"names": [*NAMES, "new"]}, {"tracker": {"method": "gd"}}, {"problem": {"lags": 2}}],
    ids=str,
)
def test_other_inputs_or_methods_keep_the_coefficients(stream):
    model = new_model(**stream)
    assert not model.restore(trained())
    features, targets = plant(100, seed=1)
    rows = np.column_stack((features, np.arange(100)))
    known = np.where(np.arange(100) < 30, np.nan, targets)
    errors = column(feed(model, rows, known, [*NAMES, "new"], start=300)) - targets
    assert rms(errors[:30]) < 1.3 * NOISE
    assert rms(errors[50:]) < 1.4 * NOISE


def test_a_dropped_feature_leaves_its_mean_effect():
    model = new_model(NAMES[:2])
    assert not model.restore(trained())
    features, targets = plant(200, seed=1)
    errors = column(feed(model, features, np.full(200, np.nan), start=300)) - targets
    assert abs(errors.mean()) < 0.3


@pytest.mark.parametrize("constraint", [BOX, {"kind": "l2_ball", "radius": 1}])
@pytest.mark.parametrize("method", ["auto", "gd"])
def test_a_new_constraint_holds_from_the_first_answer(constraint, method):
    model = new_model(constraint=constraint, tracker={"method": method})
    assert not model.restore(trained(100, tracker={"method": method}))
    x = feed(model, plant(1)[0], [np.nan], start=100)[0]["x"]
    assert x[1] == -1500 if constraint is BOX else np.linalg.norm(x) == pytest.approx(1)


def test_another_target_keeps_nothing():
    model = new_model(problem={"target": "z"})
    assert not model.restore(trained(50))
    assert tick(model, dict.fromkeys(NAMES, 1.0), 50)["estimate"] == 0


def test_the_state_is_small_and_does_not_grow():
    assert len(pack(trained(10))) < 4000
    assert len(pack(trained(1024 + 300))) < 40_000
    assert len(pack(trained(2048 + 300))) < 40_000


def test_a_target_that_never_appears_is_named_once_in_a_while():
    model = new_model(["a"])
    with capture_logs() as lines:
        for t in range(150):
            tick(model, {"a": t, "Y": 1}, t)
    assert ["did you mean 'Y'" in line["cause"] for line in lines] == [True, True]
    assert {line["log_level"] for line in lines} == {"warning"}


def test_a_first_target_that_may_still_come_is_no_warning():
    model = new_model(["a"], {"max_delay": 50})
    with capture_logs() as lines:
        for t in range(150):
            tick(model, {"a": t}, t)
    assert [line["log_level"] for line in lines] == ["info", "warning"]
