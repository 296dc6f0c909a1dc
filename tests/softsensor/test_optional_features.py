"""A soft sensor goes on without an optional feature."""

import numpy as np
import orjson
import pytest

from tests.support.regression import NOISE, column, feed, new_model, rms, tick
from tvopt_stream.codec import pack, unpack
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.output import to_json
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Rejected

pytestmark = pytest.mark.filterwarnings("error")
NAN = float("nan")
NAMES, OPTIONAL = ["a", "b"], {"b": {"optional": True}}
OWN = 0.5


def related(rows):
    """b follows a, but for a part of its own whose deviation is `OWN`."""
    a, own, noise = np.random.default_rng(0).normal(size=(3, rows))
    features = np.column_stack((20 + a, 300 + 2 * a + OWN * own))
    return features, features @ [1.0, 3.0] + NOISE * noise


@pytest.mark.parametrize("has_targets", [True, False])
def test_the_error_and_the_interval_are_those_of_the_part_that_is_lost(has_targets):
    features, targets = related(900)
    seen, shown = features.copy(), targets.copy()
    seen[400:800, 1] = NAN
    if not has_targets:
        shown[400:800] = NAN
    answers = feed(new_model(NAMES, fields=OPTIONAL), seen, shown, NAMES)
    assert [answer.get("absent") for answer in answers[399:801]] == [None, *[["b"]] * 400, None]
    errors = column(answers) - targets
    assert rms(errors[400:800]) < 1.1 * 3 * OWN
    low, high = column(answers[400:800], "interval").T
    assert np.mean((low < targets[400:800]) & (targets[400:800] < high)) == pytest.approx(
        0.9, abs=0.05
    )
    assert high[0] - low[0] == pytest.approx(2 * 1.645 * 3 * OWN, rel=0.3)
    assert rms(errors[800:820]) < 3 * OWN / 2
    assert rms(errors[850:]) < 2 * NOISE


def test_a_short_gap_in_a_slow_feature_costs_next_to_nothing():
    slow = np.sin(np.arange(600) / 40)
    features = np.column_stack((np.random.default_rng(0).normal(size=600), slow))
    targets = features @ [1.0, 10.0]
    features[560:563, 1], shown = NAN, np.where(np.arange(600) < 550, targets, NAN)
    answers = feed(new_model(NAMES, fields=OPTIONAL), features, shown, NAMES)
    assert np.abs(column(answers) - targets)[560:563].max() < 10 * 3 / 40


def test_a_sensor_that_starts_late_is_learnt():
    features, targets = related(400)
    features[:100, 1] = NAN
    errors = column(feed(new_model(NAMES, fields=OPTIONAL), features, targets, NAMES)) - targets
    assert rms(errors[20:100]) < 1.3 * 3 * OWN
    assert rms(errors[300:]) < 1.5 * NOISE


def test_rare_targets_of_a_gap_are_set_aside_once_the_sensor_is_back():
    features = np.random.default_rng(0).normal(size=(800, 2))
    truth = features @ [1.0, 3.0] + features[:, 0] ** 2
    features[400:600, 1], shown = NAN, np.where(np.arange(800) % 8, NAN, truth)
    errors = column(feed(new_model(NAMES, fields=OPTIONAL), features, shown, NAMES)) - truth
    assert rms(errors[620:]) < 1.5 * rms(errors[300:400])


@pytest.mark.parametrize(
    ("problem", "every"), [({"horizon": 2}, 1), ({"l2": 0.1}, 1), ({}, 4)], ids=str
)
def test_a_restore_changes_no_bit(problem, every):
    features, targets = related(70 * every)
    features[[0, 5, *range(30 * every, 66 * every)], 1] = NAN
    targets[np.arange(len(targets)) % every > 0] = NAN
    unbroken = feed(new_model(NAMES, problem, fields=OPTIONAL), features, targets, NAMES)
    model = new_model(NAMES, problem, fields=OPTIONAL)
    for t, expected in enumerate(unbroken):
        (answer,) = feed(model, features[t : t + 1], targets[t : t + 1], NAMES, start=t)
        assert to_json(answer) == to_json(expected)
        state, model = unpack(pack(model.state())), new_model(NAMES, problem, fields=OPTIONAL)
        assert model.restore(state)


def test_any_failure_counts_as_absent_but_a_row_needs_one_feature():
    model = new_model(NAMES, fields={name: {"optional": True} for name in NAMES})
    feed(model, *related(30), NAMES)
    for t, failed in enumerate([{}, {"b": None}, {"b": "I/O Timeout"}, {"b": 1e300}], 30):
        assert tick(model, {"a": 20, **failed}, t)["absent"] == ["b"]
    with pytest.raises(Rejected, match="b holds no reading"):
        tick(model, {"a": None, "b": None}, 40)


def test_an_absent_word_stands_for_the_usual_mix_of_words():
    model, random = new_model(NAMES, fields=OPTIONAL), np.random.default_rng(0)
    for t, (a, is_night) in enumerate(
        zip(random.normal(size=300), random.random(300) < 0.5, strict=True)
    ):
        tick(model, {"a": a, "b": "night" if is_night else "day", "y": a + 10 * is_night}, t)
    answer = [tick(model, {"a": 0}, t) for t in range(300, 303)][-1]
    assert answer["estimate"] == pytest.approx(5, abs=1.5)
    assert answer["interval"][0] < 1 < 9 < answer["interval"][1]


def answers_of(messages, features=NAMES, **stream):
    problem = {"kind": "regression", "target": "y", "features": features}
    config = parse_config({"streams": {"s": {"topic": "in", "problem": problem, **stream}}})
    engine = StreamEngine("s", config.streams["s"], config.limits, quiet=True)
    sent = (Message("in", orjson.dumps(each), 1.7e9 + t) for t, each in messages)
    return [answer for message in sent for answer in engine.handle(message)]


def test_in_a_join_it_is_waited_for_held_and_then_absent():
    features, targets = related(100)
    messages = [
        (10 * row + place / 100, {name: value})
        for row, (a, b, y) in enumerate(np.column_stack((features, targets)).tolist())
        for place, (name, value) in enumerate({"a": a, "y": y, "b": b}.items())
        if name != "b" or row < 80
    ]
    fields = {"b": {"optional": True, "max_age": 25}}
    answers = answers_of(messages, join={"trigger": "burst"}, fields=fields)
    assert [answer.get("absent") for answer in answers[-21:]] == [None] * 3 + [["b"]] * 18
    assert rms(column(answers[-50:-20]) - targets[50:80]) < 1.5 * NOISE


@pytest.mark.parametrize("marked", ["b", "twice"])
@pytest.mark.parametrize("join", [{}, {"join": {}}], ids=str)
def test_a_feature_that_is_derived_from_an_absent_field_is_absent(marked, join):
    messages = [(t, {"a": t % 3, "y": t}) for t in range(3)]
    settings = {"derive": {"twice": "2 * b"}, "fields": {marked: {"optional": True}}, **join}
    assert answers_of(messages, ["a", "twice"], **settings)[-1]["absent"] == ["twice"]


def test_a_backlog_and_a_late_target_need_no_optional_feature():
    rows = [(t, {"t": t, "a": t % 7, "b": t % 3}) for t in range(40) if t != 30]
    late = [(41, {"t": 30, "a": 2}), (42, {"t": 30, "y": 5}), (43, {"t": 40, "a": 1})]
    assert answers_of(rows + late, fields=OPTIONAL)[-1]["learnt"] == 1
