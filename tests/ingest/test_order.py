import random
from collections import Counter

import pytest

from tests.support.ingest import NOW, Feed
from tvopt_stream.codec import pack

YEAR_2099 = 4070908800


def send_all(feed, times, v=0, pace=0.0):
    """The reasons for which frames were lost. With `pace`, they arrive that far apart."""
    outcomes = [feed.send({"t": t, "v": v}, at=NOW + pace * k) for k, t in enumerate(times)]
    return Counter(outcome for outcome in outcomes if isinstance(outcome, str))


def fed(times, **settings):
    feed = Feed(**settings)
    assert not send_all(feed, times)
    return feed


@pytest.mark.parametrize("start", [0, 1000, NOW])
@pytest.mark.parametrize("h", [0.001, 0.1, 3600])
def test_the_period_of_regular_stamps_is_exact_from_the_second_frame(start, h):
    feed = fed([start + k * h for k in range(30)])
    assert [frame.h for frame in feed.frames] == [0] + [h] * 29


def test_the_period_ignores_gaps_and_follows_a_new_rate():
    feed = fed([0, 1, 2, 4, 5, 500, 501, *range(560, 1200, 60)])
    assert {frame.h for frame in feed.frames[1:9]} == {1}
    assert (feed.frames[-1].h, feed.frames[-1].stale) == (60, False)


def test_only_a_long_gap_makes_a_frame_stale():
    feed = fed([0, 1, 2, 7, 8, 100, 101])
    assert [frame.t for frame in feed.frames if frame.stale] == [100]


def test_the_pauses_of_an_irregular_stream_are_no_gaps():
    steps = random.Random(0)
    times = [0.0]
    for _ in range(500):
        times.append(times[-1] + steps.expovariate(1))
    assert sum(frame.stale for frame in fed(times).frames) <= 5


def test_readings_with_one_coarse_stamp_all_count_and_share_its_step():
    feed = Feed()
    for k in range(800):
        feed.send({"t": k // 200, "v": k})
    assert (len(feed.frames), feed.frames[-1].h) == (800, 1 / 200)
    assert feed.send({"t": 3, "v": 600}) == "duplicate"


def test_identical_payloads_with_no_stamp_are_separate_readings():
    feed = Feed()
    frames = [feed.send({"v": 1}, at=at) for at in (NOW, NOW, NOW - 0.5, NOW + 1)]
    assert [frame.t for frame in frames] == [NOW, NOW, NOW, NOW + 1]


def test_repeats_and_late_frames_are_skipped():
    feed = fed([0, 1, 2, 5])
    assert send_all(feed, [5, 1, 3, 4, 6]) == {"duplicate": 2, "late": 2}


@pytest.mark.parametrize("first", [0, 1, 7, 500, 990])
def test_a_redelivery_of_any_depth_is_no_restart(first):
    feed = fed(range(1000))
    assert send_all(feed, range(first, 1001), pace=0.01).total() == 1000 - first
    assert (feed.frames[-1].t, feed.frames[-1].stale) == (1000, False)


def test_a_backlog_that_comes_after_newer_frames_is_late():
    feed = fed([*range(50), *range(100, 110)])
    assert send_all(feed, range(50, 100)) == {"late": 50}


@pytest.mark.parametrize("before", [range(100), range(5000, 5100), range(int(NOW), int(NOW) + 100)])
def test_a_clock_that_restarts_costs_two_frames(before):
    feed = fed(before)
    assert send_all(feed, range(20), v=1) == {"late": 2}
    assert [(frame.t, frame.h) for frame in feed.frames if frame.stale] == [(2, 1)]


@pytest.mark.parametrize("v", [0, 1], ids=["same content", "new content"])
def test_old_stamps_that_come_in_real_time_are_a_clock_set_back(v):
    assert send_all(fed(range(400)), range(200, 300), v, pace=1.0).total() == 2


def test_a_clock_set_back_is_followed_without_arrival_times_too():
    assert send_all(fed(range(1000)), range(300, 1000), v=1).total() <= 1000 / 16


def test_a_clock_stuck_in_1970_is_followed():
    feed = fed([NOW, NOW + 1])
    assert sum(isinstance(feed.send({"t": 0, "v": v}), str) for v in range(20)) == 2


@pytest.mark.parametrize("stray", [0, YEAR_2099, NOW + 86400])
@pytest.mark.parametrize("position", [1, 10])
def test_one_stray_stamp_costs_no_other_frame(stray, position):
    times = [NOW + k for k in range(20)]
    feed = Feed(period=1)
    send_all(feed, [*times[:position], stray, *times[position:]])
    assert [frame.t for frame in feed.frames if frame.t != stray] == times


@pytest.mark.parametrize("stray", [0, YEAR_2099])
def test_a_stray_first_stamp_costs_nothing_and_teaches_no_period(stray):
    feed = fed([stray, NOW, NOW + 1, NOW + 2])
    assert [frame.h for frame in feed.frames] == [0, 0, 1, 1]


def test_a_clock_that_stays_in_the_future_is_followed_there_and_back():
    feed = fed([NOW, NOW + 1])
    assert send_all(feed, [*range(YEAR_2099, YEAR_2099 + 9), NOW + 11]) == {"bad_time": 2}


def test_a_frame_that_the_model_refuses_does_not_move_the_clock():
    feed = Feed(["v"])
    feed.send({"t": 1, "v": 1})
    assert feed.send({"t": 9}) == "missing_field"
    assert feed.send({"t": 2, "v": 1}).h == 1


@pytest.mark.parametrize("stamp", [lambda t: {"t": t}, lambda t: {}], ids=["stamped", "unstamped"])
def test_a_retained_message_counts_once_and_only_if_it_is_new(stamp):
    feed = Feed()
    assert feed.send({"v": 0, **stamp(0)}, retained=True) in feed.frames
    for k in range(1, 200):
        feed.send({"v": k, **stamp(k)})
    for _ in range(5):
        assert feed.send({"v": 0, **stamp(0)}, retained=True) == "retained"
        assert feed.send({"v": 199, **stamp(199)}, retained=True) == "retained"
    assert feed.send({"v": 200, **stamp(200)}, retained=True) in feed.frames


def test_the_state_of_a_key_stays_small():
    assert len(pack(fed(range(3000)).framers["a"].state())) < 1400


def test_a_frame_says_whether_only_its_arrival_dates_it():
    assert [Feed().send(payload).by_arrival for payload in ({"t": 1}, {"v": 1})] == [False, True]
