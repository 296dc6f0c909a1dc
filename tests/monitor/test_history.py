import json
import tracemalloc

import numpy as np
import pytest

from tests.support.monitor import FOLLOWER, SENSOR, SHARING
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.binary import encode_array
from tvopt_stream.ingest.message import Message
from tvopt_stream.monitor.catalogue import STATUSES
from tvopt_stream.monitor.history import FIRST_KEYS, WATCHED_KEYS, History
from tvopt_stream.monitor.trace import BURST, POINTS, Trace


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr("tvopt_stream.monitor.trace.monotonic", lambda: now[0])
    return now


def answer(t, key="a", **fields):
    return {"key": key, "t": t, "loss": 1.0, "grad_norm": 2.0, "x": np.array([t, -t]), **fields}


def stats_of(stream):
    return StreamStats("arm", parse_config({"streams": {"arm": stream}}).streams["arm"])


def columns_after(stream, rows):
    """A key's trace once a real engine has answered the rows, and the answers."""
    config = parse_config({"streams": {"arm": stream}})
    engine = StreamEngine("arm", config.streams["arm"], config.limits)
    history = History(engine.stats)
    messages = (Message("in/a", json.dumps(row).encode(), 0.0) for row in rows)
    answers = [answer for message in messages for answer in engine.handle(message)]
    return history.watch("a", answers[-1]).columns(), answers


def test_a_slow_stream_keeps_its_latest_ticks_one_a_point(clock):
    trace = Trace()
    for t in range(POINTS + 50):
        clock[0] += 60
        trace.add(answer(t))
    columns = trace.columns()

    assert columns["t"].tolist() == list(range(50, POINTS + 50))
    assert [(name, values[-1]) for name, values in columns["x"]] == [("x[0]", t), ("x[1]", -t)]
    assert np.isnan(columns["estimate"]).all()


def test_a_fast_stream_is_thinned_but_no_spike_in_its_loss_is_dropped(clock):
    trace = Trace()
    for t in range(10_000):  # ten seconds at 1 kHz
        clock[0] += 1e-3
        trace.add(answer(t, loss=1001.0 if t == 7777 else 1.0))
    columns = trace.columns()

    assert len(columns["t"]) == pytest.approx(BURST + 10 * 20, abs=2)
    assert columns["loss"].max() == pytest.approx(1 + 1000 / 50, rel=0.03)


def test_a_row_without_a_target_leaves_a_hole():
    trace = Trace()
    trace.add(answer(0, estimate=5.0, target=6.0, interval=[4.0, 7.0], coefficients={"mV": 0.25}))
    trace.add(answer(1, estimate=8.0, target=None, loss=None, coefficients={"mV": 0.5}))
    columns = trace.columns()

    np.testing.assert_equal(
        [columns[name] for name in ("estimate", "target", "loss", "high", "x")],
        [[5, 8], [6, np.nan], [1, np.nan], [7, np.nan], [("mV", [0.25, 0.5])]],
    )


@pytest.mark.parametrize("change", [answer(1), answer(6, coefficients={"other": 1.0})])
def test_a_clock_restart_or_other_features_start_new_charts(change):
    trace = Trace()
    trace.add(answer(5))
    trace.add(change)
    assert trace.columns()["t"].tolist() == [change["t"]]


def test_x_may_grow_be_encoded_or_be_left_out():
    trace = Trace()
    trace.add(answer(0, x=np.array([1.0])))
    trace.add(answer(1, x=np.array([2.0, 3.0])))
    np.testing.assert_equal(trace.columns()["x"], [("x[0]", [1, 2]), ("x[1]", [np.nan, 3])])
    trace.add(answer(2, x=encode_array(np.arange(1000.0))))
    assert [values[-1] for _, values in trace.columns()["x"]] == list(range(10))
    trace.add(answer(3, x=None))
    assert np.isnan([values[-1] for _, values in trace.columns()["x"]]).all()


def test_late_targets_stand_at_their_rows_and_untaught_estimates_are_left_out():
    rows = []
    for t in range(40):
        rows.append({"t": t, "x": t % 7})
        if t % 5 == 4:
            rows.append({"t": t - 3, "y": 2 * ((t - 3) % 7)})
    columns, answers = columns_after(SENSOR, rows)

    times = np.arange(1, 37, 5)
    assert columns["t"].tolist() == [1, *range(5, 40)]
    assert columns["t"][~np.isnan(columns["target"])].tolist() == times.tolist()
    assert columns["target"][np.isin(columns["t"], times)].tolist() == (2 * (times % 7)).tolist()
    np.testing.assert_equal(columns["estimate"], [np.nan, *(it["estimate"] for it in answers[5:])])
    errors = columns["estimate"] - columns["target"]
    np.testing.assert_allclose(columns["loss"], errors**2 / 2)


def test_a_models_points_hold_its_named_values_and_their_moving_limits():
    rows = [{"t": t, "load": 2 * t, "least": -t} for t in range(1, 4)]
    columns, _ = columns_after(SHARING, rows)
    p, spare = columns["named"]

    assert (p["labels"], spare["labels"]) == (["p[0]", "p[1]"], ["spare"])
    np.testing.assert_allclose(p["values"], [[1, 2, 3]] * 2)
    np.testing.assert_equal([p["lower"], p["upper"]], [[[-1, -2, -3]] * 2, [[10] * 3] * 2])
    np.testing.assert_allclose([spare["values"], spare["upper"]], [[[18, 16, 14]], [[np.nan] * 3]])


def test_one_infeasible_frame_of_a_fast_model_survives_the_thinning(clock):
    def rows():
        for t in range(BURST + 60):
            clock[0] += 1e-3 * (t > BURST)
            yield {"t": t, "load": 4, "least": 11 if t == BURST + 20 else 0}

    columns, _ = columns_after(SHARING, rows())
    assert len(columns["t"]) < BURST + 5
    assert [STATUSES[int(rank)] for rank in columns["status"] if rank] == ["infeasible"]


def test_a_reload_that_changes_the_problem_starts_a_new_history():
    stats = stats_of(FOLLOWER)
    history = History(stats)
    stats.config = stats_of(FOLLOWER | {"period": 2}).config
    assert history.follows(stats)
    stats.config = stats_of(SHARING).config
    assert not history.follows(stats)


def test_a_later_key_is_recorded_once_it_is_watched_or_an_earlier_one_leaves():
    stats = stats_of(FOLLOWER)
    stream = History(stats)

    def tick(t, keys):
        for key in keys:
            stats.observer(answer(t, key))

    def times(key):
        return stream.watch(key, answer(-1, key)).columns()["t"].tolist()

    tick(0, [*map(str, range(FIRST_KEYS)), "watched", "late"])
    assert (times("0"), times("watched")) == ([0], [-1])
    tick(1, ["watched", "late"])
    stats.keys["watched"] = None
    stream.forget_idle_keys()
    tick(2, ["watched", "late"])
    assert (times("watched"), times("late")) == ([-1, 1, 2], [2])


def test_memory_is_bounded_whatever_the_keys_and_the_dimension(clock):
    stream = History(stats_of(FOLLOWER))
    tracemalloc.start()
    for key in map(str, range(100)):
        stream.watch(key, answer(0, key, x=np.ones(1_000_000)))
    for t in range(POINTS + 100):
        clock[0] += 1
        for key in map(str, range(70, 100)):
            stream.observe(answer(t, key, x=np.ones(1000)))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert held < (FIRST_KEYS + WATCHED_KEYS) * POINTS * 300
