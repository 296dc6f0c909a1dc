import itertools
import random

import pytest
from structlog.testing import capture_logs

from tests.support.ingest import NOW, Feed

PIVOT = {"name": "tag", "quality": "q", "unit": "u"}
ANCHORS = ["a1", "a2", "a3", "9"]


def plant(**settings):
    return Feed(["a", "b"], ["y"], target="y", **{"pivot": PIVOT, **settings})


def row(t, tag, value, **more):
    return {"t": NOW + t, "tag": tag, "value": value, **more}


def drain(feed, key="a"):
    while feed.framers[key].due_at is not None:
        feed.on_clock(key)
    return feed


@pytest.mark.parametrize("order", [*itertools.permutations("aby")])
def test_one_stamp_is_one_frame_in_any_order(order):
    feed = plant()
    for t in range(4):
        for tag in (*order, "other"):
            feed.send(row(t, tag, t))
    assert feed.rows("a", "b", "y") == [(t, t, t, t) for t in range(4)]
    assert set(feed.reasons) == {"filtered"}


@pytest.mark.parametrize("seed", range(8))
def test_a_target_meets_the_features_of_its_stamp_however_the_rows_are_cut(seed):
    rng, feed, rows, expected, held = random.Random(seed), plant(), [], [], {}
    for t in range(0, 2400, 60):
        tags = "aby" if t == 0 else rng.sample("aby", rng.randint(1, 3))
        rows += [row(t, tag, t) for tag in tags]
        held |= dict.fromkeys(tags, t)
        expected += [(t, held["a"], held["b"], t)] * ("y" in tags)
    while rows:
        size = 1 if seed < 2 else rng.choice([1, 7, 9])
        feed.send(rows[:size] if size > 1 else rows[0], topic=None if seed % 2 else "s/a")
        del rows[:size]
    drain(feed, "default" if seed % 2 else "a")
    paired = {t: (t, *values) for t, *values in feed.rows("a", "b", "y") if values[2] is not None}
    features = {t: values for t, *values in feed.rows("a", "b")}
    for frame in (frame for frame in feed.frames if frame.late):
        t = frame.t - NOW  # filed under its own time, with the row that held then
        paired[t] = (t, *features[max(s for s in features if s <= t)], frame.fields.number("y"))
    assert sorted(paired.values()) == expected


def test_each_range_counts_once_and_any_may_be_absent():
    feed = Feed([], ANCHORS, pivot={"name": "anchor", "value": "range"})
    for t, anchors in enumerate([["a1", "a2"], [9, "a3", "a1"], ["a2"]]):
        for anchor in anchors:
            feed.send({"t": NOW + t, "anchor": anchor, "range": t})
    assert feed.framers["a"].due_at == NOW + 0.25
    assert drain(feed).rows(*ANCHORS) == [
        *[(0, 0, 0, None, None), (1, 1, None, 1, 1), (2, None, 2, None, None)]
    ]


def test_a_list_of_readings_is_answered_at_once_even_if_some_are_absent():
    feed = Feed([], ANCHORS, pivot={"name": "A", "value": "R"})
    frame = feed.send({"t": 1, "tag": {"links": [{"A": "a2", "R": "2 m"}, {"A": "a1", "R": 1}]}})
    assert [frame.fields.number(name) for name in ANCHORS] == [1, 2, None, None]


def test_with_coarse_stamps_a_name_that_comes_again_starts_a_frame():
    feed = Feed([], ANCHORS, pivot=PIVOT)
    for tag, value in [("a1", 1), ("a2", 2), ("a1", 3), ("a2", 4)]:
        feed.send(row(0, tag, value))
    assert drain(feed).rows("a1", "a2") == [(0, 1, 2), (0, 3, 4)]


def test_readings_without_stamps_are_joined():
    feed = Feed(["a", "b"], pivot=PIVOT)
    for second, (tag, value) in enumerate([("a", 1), ("b", 2), ("a", 3)]):
        feed.send({"tag": tag, "value": value}, at=NOW + second)
    assert feed.rows("a", "b") == [(1, 1, 2), (2, 3, 2)]


def test_a_row_that_comes_twice_counts_once():
    feed = plant()
    for each in [row(0, tag, 1) for tag in "aabbyyab"]:
        feed.send(each)
    assert len(drain(feed).frames) == 1 and feed.reasons == ["duplicate"] * 5


def test_a_snapshot_that_repeats_an_old_result_does_not_teach_it_again():
    feed = plant()
    feed.send([row(0, "a", 1), row(0, "b", 1), row(0, "y", 5)])
    feed.send([row(60, "a", 2), row(0, "b", 1), row(0, "y", 5)])
    assert drain(feed).rows("a", "y") == [(0, 1, 5), (60, 2, None)] and len(feed.frames) == 2


@pytest.mark.parametrize("together", [True, False])
def test_a_late_result_among_current_readings_keeps_its_own_time(together):
    feed = plant()
    for t in (0, 60):
        feed.send([row(t, "a", t), row(t, "b", t)])
    rows = [row(120, "a", 120), row(0, "y", 5), row(120, "b", 120)]
    for payload in [rows] if together else rows:
        feed.send(payload)
    assert drain(feed).rows("a", "b", "y")[2:] == [(120, 120, 120, None)]
    assert [(f.t, f.fields.number("y")) for f in feed.frames if f.late] == [(NOW, 5)]


def test_a_tag_whose_clock_lags_still_updates_its_value():
    feed = Feed(["a", "b"], pivot=PIVOT)
    for t, tag in [(0, "a"), (0, "b"), (20, "a"), (10, "b"), (5, "b"), (30, "a")]:
        feed.send(row(t, tag, t))
    assert drain(feed).rows("a", "b") == [(0, 0, 0), (20, 20, 0), (20, 20, 10), (30, 30, 10)]
    assert feed.reasons == ["late"]


def test_a_clock_that_restarts_is_followed():
    feed = Feed(["a", "b"], pivot=PIVOT)
    for second, t in enumerate([*range(5), *range(-(10**6), -(10**6) + 8)]):
        for tag in "ab":
            feed.send(row(t, tag, second), at=NOW + second)
    assert feed.rows("a", "b")[-4:] == [(-(10**6) + k, 5 + k, 5 + k) for k in range(4, 8)]


@pytest.mark.parametrize(
    ("flag", "good"),
    [
        *[(flag, True) for flag in (True, 1, "Good", "GOOD_LocalOverride", 192, "192", "", None)],
        *[(flag, False) for flag in (False, "Bad", "Uncertain", 24, 64, 2147483648)],
    ],
)
def test_a_bad_quality_is_no_reading(flag, good):
    feed = Feed(["a"], pivot=PIVOT)
    feed.send(row(0, "a", 1, q=flag))
    assert (feed.rows("a"), feed.reasons) == (([(0, 1)], []) if good else ([], ["no_reading"]))


def test_a_quality_of_zero_is_bad_with_a_warning_unless_it_is_listed():
    with capture_logs() as logs:
        assert Feed(["a"], pivot=PIVOT).send(row(0, "a", 1, q=0)) == "no_reading"
    assert "pivot.good" in logs[0]["event"]
    feed = Feed(["a"], pivot=PIVOT | {"good": [0]})
    assert feed.send(row(0, "a", 1, q=0)) in feed.frames
    assert feed.send(row(1, "a", 1, q=192)) == "no_reading"


@pytest.mark.parametrize(("pivot", "column"), [(PIVOT, "u"), ({"name": "tag"}, "unit")])
def test_a_unit_column_is_followed(pivot, column):
    feed = Feed(["a"], pivot=pivot)
    feed.send(row(0, "a", 900, **{column: "W"}))
    feed.send(row(1, "a", "1.2", **{column: "kW"}))
    assert feed.rows("a") == [(0, 900), (1, 1200)]


def test_a_misspelt_tag_is_named():
    feed = Feed(["Flw"], pivot=PIVOT)
    assert [feed.send(row(t, "Flow", 1)) for t in (0, 1)] == ["filtered", "missing_field"]
    assert "did you mean 'Flow'" in feed.cause
    assert feed.send({"Tag": "Flow"}) == "missing_field" and "did you mean 'Tag'" in feed.cause


def test_keys_other_topics_and_fields_beside_the_readings():
    feed = Feed(["plc.a", "plc.rpm", "air"], topic={"plc": "p/+", "air": "w/+"}, pivot=PIVOT)
    feed.send("21.5", "w/a")
    feed.send({"rpm": 3, "values": [{"tag": "a", "value": 1}, {"tag": "b", "value": 2}]}, "p/a")
    assert feed.rows("plc.a", "plc.rpm", "air") == [(0, 1, 3, 21.5)]
    feed = Feed(["a", "b"], pivot=PIVOT, key="id")
    feed.send([row(0, tag, n, id=n) for tag in "ab" for n in (1, 2)])
    assert (feed.keys, feed.rows("a", "b")) == (["a/1", "a/2"], [(0, 1, 1), (0, 2, 2)])


def test_influx_lines_pivot_too():
    feed = Feed(["a", "b"], pivot={"name": "entity_id"})
    feed.send("W,entity_id=a value=1 1772352000\nV,entity_id=b value=2 1772352000")
    assert feed.rows("a", "b") == [(0, 1, 2)]


@pytest.mark.parametrize(
    ("batch", "payload"),
    [
        ("*", {"t": 5, "A": {"v": 1}, "B": [{"v": 2}]}),
        ("data.*", {"t": 5, "data": {"A": {"v": 1}, "B": {"v": 2}}}),
    ],
)
def test_an_objects_keys_name_devices(batch, payload):
    feed = Feed(["v"], batch=batch)
    feed.send(payload)
    assert (feed.keys, feed.rows("v")) == (["a/A", "a/B"], [(5 - NOW, 1), (5 - NOW, 2)])


def test_a_filter_can_ask_for_absence():
    feed = Feed(filter={"error": ["!*", 0]})
    outcomes = [feed.send({"t": t, "error": flag}) for t, flag in enumerate([None, "", 0, 7])]
    assert [*outcomes[:3], feed.send({"t": 9})] == feed.frames and outcomes[3] == "filtered"
