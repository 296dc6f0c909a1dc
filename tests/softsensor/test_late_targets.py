"""y = 2a − b + 5, with features that are new at every row, so only the right pairing fits."""

import json
from itertools import permutations

import numpy as np
import pytest

from tests.support.streams import engine_of
from tvopt_stream.codec import pack
from tvopt_stream.engine.output import to_json
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason

START, STEP, COUNT = 1772352000.0, 60.0, 90
A, B = np.random.default_rng(0).uniform(10, 30, (2, 4000)).round(2).tolist()
Y = [2 * a - b + 5 for a, b in zip(A, B, strict=True)]
VALUES = {"a": A, "b": B, "y": Y}
ONE = 'topic = "plant/+"'
TWO = 'topic = ["plant/+", "lab/+"]'
EACH = 'topic = { a = "a/+", b = "b/+", y = "y/+" }'


def at(row):
    return START + STEP * row


def fields(row, names, stamped=True):
    return {name: VALUES[name][row] for name in names} | ({"t": at(row)} if stamped else {})


def rows(names="ab", count=COUNT, stamped=True):
    """Each event is (arrival, topic, payload)."""
    return [(at(row), "plant", fields(row, names, stamped)) for row in range(count)]


def results(topic, delay, names="y", every=3, stamped=True, shift=0.0):
    events = []
    for row in range(0, 60, every):
        payload = fields(row, names, stamped) | ({"t": at(row) + shift} if stamped else {})
        events.append((at(row) + (delay(row) if callable(delay) else delay), topic, payload))
    return events


def bursts(order, spacing=0.002, step=STEP):
    return [
        (START + step * row + spacing * place, name, VALUES[name][row])
        for row in range(COUNT)
        for place, name in enumerate(order(row) if callable(order) else order)
    ]


def run(stream, events, problem="", limits="", keys="k"):
    engine = engine_of(
        f"[streams.s]\n{stream}\n[streams.s.problem]\n"
        f'kind = "regression"\ntarget = "y"\nfeatures = ["a", "b"]\n{problem}\n[limits]\n{limits}'
    )
    answers = []
    for arrival, topic, payload in sorted(events, key=lambda event: event[0]):
        for key in keys:
            answers += engine.handle(
                Message(f"{topic}/{key}", json.dumps(payload).encode(), arrival)
            )
    return engine, answers + engine.finish()


def assert_learnt(engine, answers, count):
    assert answers[-1]["coefficients"] == pytest.approx({"a": 2, "b": -1}, abs=0.01)
    assert engine.keys.resident["k"].model.state()["sensor"]["learnt"] == count
    stats = engine.stats
    assert stats.received == stats.answered + stats.held + stats.rejected.total()


def shuffled(row):
    return 600 + row * 7919 % 1100


def random_order(row):
    return np.random.default_rng(row).permutation(list("aby"))


def backlog(order):
    """Rows 10 to 69 come after the live row 70."""
    sent = [(at(70) + 1 + place / 1000, row) for place, row in enumerate(order)]
    return [(at(row), row) for row in [*range(10), *range(70, COUNT)]] + sent


def by_topic(sent, names="aby"):
    return [
        (arrival + place * (0.2 if arrival > at(row) else 0.001), "plant", fields(row, name))
        for arrival, row in sent
        for place, name in enumerate(names)
    ]


ARRANGEMENTS = {
    "alone on the same topic": (ONE, rows() + results("plant", 700), 20),
    "alone, in any order": (ONE, rows() + results("plant", shuffled), 20),
    "alone, between two rows": (ONE, rows() + results("plant", 700, shift=20), 20),
    "alone, just before a row": (ONE, rows() + results("plant", 700, shift=-3), 20),
    "alone, before its row": (ONE, rows() + results("plant", -100)[1:], 19),
    "alone, in one long batch": (
        ONE,
        rows() + results("plant", lambda row: 5001 - STEP * row + row / 100, every=1),
        60,
    ),
    "for every row": (ONE, rows() + results("plant", 730, every=1), 60),
    "in a row sent again": (ONE, rows() + results("plant", shuffled, "aby"), 20),
    "in a row sent again at once": (ONE, rows() + results("plant", 5, "aby"), 20),
    "on its own topic": (TWO, rows() + results("lab", shuffled), 20),
    "on its own topic, before its row": (TWO, rows() + results("lab", -10), 20),
    "with features that have no stamp": (TWO, rows(stamped=False) + results("lab", 700), 20),
    **{
        f"under the trigger {trigger}": (
            f'{TWO}\njoin = {{ trigger = "{trigger}" }}',
            rows() + results("lab", shuffled),
            20,
        )
        for trigger in ("a", "all", "burst")
    },
    "without a stamp, soon after its row": (
        f'{TWO}\njoin = {{ trigger = "a" }}',
        rows(stamped=False) + results("lab", 10, stamped=False)[1:],
        19,
    ),
    **{
        f"a backlog, {name}": (
            ONE,
            [(arrival, "plant", fields(row, "aby")) for arrival, row in backlog(order)],
            COUNT,
        )
        for name, order in {"oldest first": range(10, 70), "newest first": range(69, 9, -1)}.items()
    },
    "a backlog of single values": (
        f'{ONE}\njoin = {{ trigger = "burst" }}',
        by_topic(backlog(range(10, 70))),
        COUNT,
    ),
    "a backlog of features, and later their targets": (
        ONE,
        [(arrival, "plant", fields(row, "ab")) for arrival, row in backlog(range(10, 70))]
        + results("plant", 1500),
        20,
    ),
    **{
        f"bursts in any order, under the trigger {trigger}": (
            f'{EACH}\njoin = {{ trigger = "{trigger}" }}',
            bursts(random_order),
            COUNT,
        )
        for trigger in ("any", "all", "burst", "a", "y")
    },
    "bursts whose pauses a broker has lost": (EACH, bursts("yba", 1e-4, 3e-4), COUNT),
    "slow bursts": (EACH, bursts("ayb", 0.9), COUNT),
    "bursts with a rare target": (
        EACH,
        bursts(lambda row: "ab" if row % 5 != 2 else "yab"),
        COUNT // 5,
    ),
}


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_each_target_is_learnt_with_the_features_of_its_own_time(name):
    stream, events, count = ARRANGEMENTS[name]
    engine, answers = run(stream, events)
    assert_learnt(engine, answers, count)
    assert not engine.stats.rejected
    for answer in answers:
        if answer["target"] is not None and answer["learnt"] > 10:
            assert answer["estimate"] == pytest.approx(answer["target"], abs=2)


@pytest.mark.parametrize(
    "name",
    [
        "alone, before its row",
        "for every row",
        "a backlog of single values",
        "bursts in any order, under the trigger all",
    ],
)
@pytest.mark.parametrize("problem", ["horizon = 2", "l2 = 1e-9"])
def test_a_save_and_restore_at_every_message_changes_no_bit(name, problem):
    stream, events, _ = ARRANGEMENTS[name]
    events = [event for event in events if not at(25) < event[0] < at(70)][:150]
    free, tight = (
        [to_json(answer) for answer in run(stream, events, problem, limits, "jk")[1]]
        for limits in ("", "memory_bytes = 1")
    )
    assert tight == free


@pytest.mark.parametrize("limits", ["", "memory_bytes = 1"])
@pytest.mark.parametrize("problem", ["", "target_delay = 610"], ids=["stamped", "target_delay"])
def test_a_late_target_that_is_the_trigger_finds_its_row_and_is_answered(problem, limits):
    events = rows(stamped=not problem) + results("lab", 610, stamped=not problem)
    engine, answers = run(f'{TWO}\njoin = {{ trigger = "y" }}', events, problem, limits, "jk")
    # Only the first stamp shows that rows must be kept, and by then four samples are on their way.
    lost = 0 if problem else 4
    assert engine.stats.late_targets == 2 * (20 - lost)
    assert (engine.stats.rejected + engine.stats.records_rejected)[Reason.NO_ROW] == 2 * lost
    assert len(answers) == 2 * 20
    assert answers[-1]["estimate"] == pytest.approx(Y[67], abs=2)


@pytest.mark.parametrize("order", list(permutations("aby")))
def test_the_burst_trigger_answers_each_burst_once_and_at_once(order):
    engine, answers = run(f'{EACH}\njoin = {{ trigger = "burst" }}', bursts(order))
    assert [answer["target"] for answer in answers] == Y[:COUNT]
    assert [answer["t"] for answer in answers] == [at(row) + 0.004 for row in range(COUNT)]
    assert_learnt(engine, answers, COUNT)


def stalled(order, place, seconds, step):
    """Bursts every `step`. The link stalls before message `place`, and the rest is a backlog."""
    events = bursts(order, 1e-4, step)
    resumed = events[place - 1][0] + seconds
    rest = [(resumed + 1e-4 * k, *event[1:]) for k, event in enumerate(events[place:])]
    return events[:place] + rest


@pytest.mark.parametrize("trigger", ["any", "all", "burst"])
@pytest.mark.parametrize("order", ["aby", "ayb", "yab"])
@pytest.mark.parametrize("place", [61, 62])
def test_a_short_stall_in_a_backlog_parts_no_burst(trigger, order, place):
    stream = f'{EACH}\njoin = {{ trigger = "{trigger}" }}'
    assert_learnt(*run(stream, stalled(order, place, 0.1, step=3e-4)), COUNT)


@pytest.mark.parametrize("trigger", ["any", "all", "burst"])
@pytest.mark.parametrize("order", ["aby", "ayb", "yab"])
@pytest.mark.parametrize("place", [61, 62])
def test_a_backlog_that_begins_in_a_burst_keeps_each_target_with_its_row(trigger, order, place):
    stream = f'{EACH}\njoin = {{ trigger = "{trigger}" }}'
    # Under "all", a target that has waited for its features in vain has no row.
    lost = trigger == "all" and "y" in order[: place % 3]
    assert_learnt(*run(stream, stalled(order, place, 350, step=5)), COUNT - lost)


def test_a_device_that_loses_a_value_and_changes_its_order_is_followed():
    events = bursts(lambda row: "aby" if row < 20 else "ab" if row == 20 else "yab")
    _, answers = run(f'{EACH}\njoin = {{ trigger = "burst" }}', events)
    assert [answer["t"] for answer in answers[-60:]] == [at(row) + 0.004 for row in range(30, 90)]
    assert [answer["target"] for answer in answers[-60:]] == Y[30:COUNT]


def test_a_burst_that_lacks_a_field_ends_after_a_pause():
    events = bursts("aby")[:7]
    engine, _ = run(f'{EACH}\njoin = {{ trigger = "burst" }}', events[:6])
    assert not engine.handle(Message("a/k", b"1", at(2)))
    assert not engine.advance(at(2) + 1.9)
    assert [answer["t"] for answer in engine.advance(at(2) + 2)] == [at(2)]


@pytest.mark.parametrize("problem", ["", "l2 = 1e-9"])
@pytest.mark.parametrize(
    ("stream", "events"),
    [
        (TWO, rows(stamped=False) + results("lab", 605, stamped=False)),
        (ONE, rows(stamped=False) + results("plant", 605, stamped=False)),
        (
            ONE,
            [
                (t, "plant", row | {"y": Y[k - 10] if 10 <= k < 30 else None})
                for k, (t, _, row) in enumerate(rows())
            ],
        ),
    ],
    ids=["own topic", "same topic", "in a later row"],
)
def test_target_delay_dates_a_target_that_has_no_stamp(stream, events, problem):
    engine, answers = run(stream, events, f"target_delay = 600\n{problem}")
    assert_learnt(engine, answers, 20)
    assert engine.stats.late_targets == 20
    assert all(answer["target"] is None for answer in answers)


def test_a_result_days_late_finds_its_row_and_its_lag():
    count, delay = 3600, 3000
    labs = [
        (at(row + delay) + 1, "lab", {"t": at(row), "y": Y[row] + 3 * A[row - 7]})
        for row in range(7, 600, 2)
    ]
    _, answers = run(TWO, rows(count=count) + labs)
    assert answers[-1]["coefficients"] == pytest.approx({"a": 2, "b": -1}, abs=0.02)
    assert answers[-1]["lags"]["a"]["7"] == pytest.approx(3, abs=0.02)


def test_a_feature_that_is_sent_on_change_holds_until_the_next():
    times = START + np.cumsum(np.random.default_rng(1).uniform(20, 400, COUNT))
    changes = [(t, "plant", fields(row, "ab") | {"t": t}) for row, t in enumerate(times.tolist())]
    samples = (0.2 * times[:60] + 0.8 * times[1:61]).tolist()
    labs = [(t + 2000, "lab", {"t": t, "y": Y[row]}) for row, t in enumerate(samples)]
    engine, answers = run(TWO, changes + labs)
    assert answers[-1]["coefficients"] == pytest.approx({"a": 2, "b": -1}, abs=0.01)
    assert engine.stats.late_targets >= 58


@pytest.mark.parametrize("names", ["y", "aby"])
def test_what_is_delivered_again_is_not_learnt_again(names):
    events = rows() + results("plant", 700, names)
    again = [(at(COUNT) + k / 1000, *event[1:]) for k, event in enumerate(events)]
    engine, answers = run(ONE, events + again)
    assert len(answers) == COUNT
    assert_learnt(engine, answers, 20)


@pytest.mark.parametrize(
    ("t", "problem", "cause"),
    [
        (at(-5), "", "no row that early"),
        (at(10), "max_delay = 600", "past problem.max_delay = 600"),
        (at(45), "", "no row came near that time"),
        (at(10**6), "", "after the newest row"),
    ],
)
def test_a_target_that_finds_no_row_is_counted_and_explained(t, problem, cause):
    events = [*rows()[:40], *rows()[50:], (at(COUNT), "lab", {"t": t, "y": 1})]
    if t > at(COUNT):
        events.append((at(COUNT) + 5, "plant", fields(COUNT, "ab")))
    stats = run(TWO, events, problem)[0].stats
    assert (stats.rejected + stats.records_rejected, stats.late_targets) == ({Reason.NO_ROW: 1}, 0)
    assert cause in stats.recent_rejections[-1].cause


def test_a_late_target_scores_the_estimate_that_its_row_had_got():
    engine, answers = run(ONE, rows() + results("plant", 700))
    losses = [(answers[row]["estimate"] - Y[row]) ** 2 / 2 for row in range(0, 60, 3)]
    assert engine.stats.keys["k"].loss == pytest.approx(losses[-1])
    assert (engine.stats.held, engine.stats.late_targets) == (20, 20)


def test_rows_are_kept_only_while_they_wait():
    def kept(names, problem=""):
        engine, _ = run(ONE, rows(names, 1500), problem)
        return len(pack(engine.keys.resident["k"].model.state()["sensor"]["history"]))

    assert max(kept("aby"), kept("ab", "max_delay = 3000")) < 10_000 < 90_000 < kept("ab")
