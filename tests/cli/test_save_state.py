import json
import time

import pytest

from tests.support.ingest import NOW, in_process

PROBLEM = 'problem = { kind = "regression", target = "y", features = ["a"] }\n'
STREAM = f'[streams.s]\ntopic = "in/+"\n{PROBLEM}'
ROWS = [{"t": NOW + 60 * k, "a": k % 7, "y": 2 * (k % 7) + 5} for k in range(60)]


@pytest.fixture
def train(tmp_path, capsys):
    def train(stream, rows, *flags):
        (tmp_path / "train.toml").write_text(stream)
        (tmp_path / "rows").write_text("\n".join(map(json.dumps, rows)))
        return in_process(capsys, "replay", tmp_path / "train.toml", tmp_path / "rows", *flags)

    train.listing = lambda: in_process(capsys, "state", "list", tmp_path / "train.toml").out
    return train


def test_run_carries_on_as_if_it_had_seen_the_file_and_is_left_alone_by_another_replay(
    train, mosquitto, probe, run_daemon
):
    whole = train(STREAM, ROWS).predictions
    assert train(STREAM, ROWS[:50], "--save-state", "--key", "boiler").code == 0
    run_daemon(STREAM, mosquitto)
    refused = train(STREAM, ROWS[:9], "--save-state", "--key", "boiler")
    assert (refused.code, refused.out, "is locked" in refused.err) == (1, "", True)
    probe.publish_all("in/boiler", ROWS[50:])
    assert probe.predictions(10) == [answer | {"key": "boiler"} for answer in whole[50:]]


@pytest.mark.parametrize("join", ["", 'period = 0.2\njoin.trigger = "clock"\n'])
def test_a_table_trains_a_stream_whose_live_values_come_bare_on_their_own_topics(
    train, mosquitto, probe, run_daemon, join
):
    stream = f'[streams.s]\ntopic = {{ a = "in/a", y = "in/y" }}\n{join}{PROBLEM}'
    assert train(stream, ROWS, "--save-state").code == 0
    run_daemon(stream, mosquitto)
    probe.publish("in/a", 3)
    first = probe.predictions(1)[0]
    assert (first["k"] > 50, first["estimate"]) == (True, pytest.approx(11, abs=0.2))
    assert abs(first["t"] - time.time()) < 60


def test_earlier_state_is_set_aside(train):
    first = train(STREAM, ROWS[:20], "--save-state")
    assert "--key" in first.err  # `run` would not find the key "default"
    assert "set aside" in train(STREAM, ROWS, "--save-state").err
    stored, aside = train.listing().split("Set aside:")
    assert stored.split()[6:9] == ["s", "default", "60"]
    assert "replaced by replay --save-state" in aside


@pytest.mark.parametrize(
    ("topic", "key", "saved"), [("in/+", "north", ["north/0", "north/1"]), ("in", "1", ["1"])]
)
def test_the_key_is_the_one_that_run_will_use(train, topic, key, saved):
    stream = STREAM.replace("in/+", topic) + 'key = "id"\n'
    train(stream, [row | {"id": k % 2} for k, row in enumerate(ROWS)], "--save-state", "--key", key)
    assert [line.split()[1] for line in train.listing().splitlines()[1:]] == saved


def test_a_call_that_cannot_save_is_refused_before_the_replay(train):
    for stream, flags in (
        (STREAM, ["--key", "a"]),
        ('state.path = ""\n' + STREAM, ["--save-state"]),
    ):
        assert train(stream, ROWS, *flags)[:2] == (2, "")


def test_keys_that_fell_silent_make_room_for_new_ones_and_are_saved_too(train):
    stream = f'limits.keys = 2\n{STREAM}key = "id"\nidle_after = 100\n'
    outcome = train(stream, [row | {"id": k // 10} for k, row in enumerate(ROWS)], "--save-state")
    assert "60 ticks on 6 keys" in outcome.err
    assert len(train.listing().splitlines()) == 7
