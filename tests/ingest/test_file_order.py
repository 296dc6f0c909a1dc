"""Which files `replay` sorts by time, and which it must leave as they are."""

import json
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.ingest import NOW, in_process

PLAIN = 'problem = { kind = "least_squares", A = [[1]], b = ["y"] }\ntracker.method = "gd"\n'
SENSOR = 'problem = { kind = "regression", target = "y", features = ["a"] }\n'
TIMES = [NOW + 60 * k for k in range(60)]


@pytest.fixture
def replay(tmp_path, capsys):
    def replay(text, *flags, stream=PLAIN):
        (tmp_path / "c.toml").write_text(f'[streams.s]\ntopic = "x"\n{stream}')
        (tmp_path / "data").write_text(text)
        return in_process(capsys, "replay", tmp_path / "c.toml", tmp_path / "data", *flags)

    return replay


def table(times):
    return "t,y\n" + "".join(f"{t},{k}\n" for k, t in enumerate(times))


def times_of(outcome):
    return [answer["t"] for answer in outcome.predictions]


@pytest.mark.parametrize(
    "times",
    [
        TIMES[::-1],
        random.Random(0).sample(TIMES, len(TIMES)),
        TIMES[40:] + TIMES[20:40] + TIMES[:20],
    ],
    ids=["newest first", "shuffled", "newest part first"],
)
def test_a_file_in_another_order_is_replayed_by_time(replay, times):
    records = [{"t": t, "y": 1} for t in times]
    for text in (table(times), "\n".join(map(json.dumps, records)), json.dumps(records)):
        assert times_of(replay(text)) == TIMES


def test_a_skipped_row_keeps_its_line_number_when_the_file_is_sorted(replay):
    outcome = replay("t,y\n4,1\n3,1,1\n\nsoon,1\n2,1\n1,1\n")
    assert times_of(outcome) == [1, 2, 4]
    assert "1 wrong_shape line 3:" in " ".join(outcome.err.split())
    assert "1 bad_time line 5:" in " ".join(outcome.err.split())


def test_months_in_the_order_of_their_names_are_sorted_though_far_from_the_file_s_ends(replay):
    times = [NOW + 3600 * k for k in range(2000)]
    swapped = times[:500] + times[1000:1500] + times[500:1000] + times[1500:]
    assert times_of(replay(table(swapped))) == times


@pytest.mark.parametrize(
    "times",
    [
        [*range(100, 130), *range(30)],
        [*TIMES[:30], *range(30)],
        [*TIMES[:30], *(946684800 + 60 * k for k in range(30))],
        [*TIMES[:30], 0, *TIMES[30:]],
        [*TIMES[:30], TIMES[20] + 1, *TIMES[30:]],
        [*TIMES, *TIMES[10:]],
    ],
    ids=["uptime", "1970", "2000", "stray", "straggler", "set back"],
)
def test_a_restarted_clock_and_a_stray_stamp_keep_their_place(replay, times):
    outcome = replay(table(times))
    assert outcome.out == replay(table(times), "--order", "file").out
    assert "sorted" not in outcome.err


@pytest.mark.parametrize("sent_again", [False, True])
@pytest.mark.parametrize("every", [1, 6])
def test_lab_results_keep_the_place_at_which_they_came(replay, every, sent_again):
    rows = []
    for k, t in enumerate(TIMES):
        rows.append(f"{t},{k % 7},")
        if k >= 5 and k % every == 0:
            a = (k - 5) % 7
            rows.append(f"{TIMES[k - 5]},{a if sent_again else ''},{2 * a}")
    outcome = replay("\n".join(["t,a,y", *rows]), stream=SENSOR)
    assert "sorted" not in outcome.err
    assert times_of(outcome) == TIMES


def test_a_recording_is_never_sorted(replay):
    lines = [{"tst": k, "topic": "x", "payload": {"t": -k, "y": 1}} for k in range(9)]
    outcome = replay("\n".join(map(json.dumps, lines)))
    assert times_of(outcome) == [0]
    assert outcome.err.startswith("Most rows were skipped: 8 of 9, mostly as late")


def test_the_flag_decides_either_way(replay):
    assert times_of(replay(table([1, 3, 2, 4]), "--order", "time")) == [1, 2, 3, 4]
    assert times_of(replay(table([3, 2, 1]), "--order", "file")) == [3]


def test_newest_first_through_the_repeated_hour_in_autumn(replay):
    times = [1761429600 + 900 * k for k in range(24)]
    local = [f"{datetime.fromtimestamp(t, ZoneInfo('Europe/Rome')):%F %T}" for t in times]
    outcome = replay(table(local[::-1]), stream=PLAIN + 'timezone = "Europe/Rome"\n')
    assert times_of(outcome) == times


def test_each_day_s_export_may_be_grouped_by_tag(replay):
    days = TIMES[:30], TIMES[30:]
    rows = [f"{t},{tag},{t % 7}" for day in days for tag in ("y", "a", "other") for t in day]
    outcome = replay("\n".join(["t,tag,value", *rows]), stream=SENSOR + 'pivot.name = "tag"\n')
    assert [answer["target"] for answer in outcome.predictions] == [t % 7 for t in TIMES]


def test_a_join_on_the_clock_runs_on_the_file_s_times(replay):
    on_clock = PLAIN + 'period = 60\njoin.trigger = "clock"\n'
    assert times_of(replay(table([NOW + 1, NOW + 2, NOW + 290]), stream=on_clock)) == TIMES[1:6]


def test_a_batch_whose_records_mostly_fail_says_that_first(replay):
    outcome = replay(json.dumps([{"t": k, "y": "?" if k else 1} for k in range(9)]))
    assert outcome.err.startswith("Most records were skipped: 8 of 9, mostly as not_a_number")


def test_a_long_table_without_pivot_is_told_the_setting_first(replay):
    outcome = replay("t,tag,value\n1,a,2\n1,y,4\n", stream=SENSOR)
    assert 'set pivot = { name = "tag" }' in outcome.err.splitlines()[0]
