import pytest

from tests.support import arm
from tests.support.streams import engine_of, message
from tvopt_stream.codec import unseal
from tvopt_stream.ingest.rejection import Reason

HOUR = 3600.0


def feed(engine, frames, **where):
    return [answer for frame in frames for answer in engine.handle(message(frame, **where))]


def save(engine, stored):
    batch = engine.keys.snapshot()
    stored.update({snapshot.key: snapshot.state for snapshot in batch})
    engine.keys.snapshot_saved()
    return batch


@pytest.mark.parametrize("limits", ["", "memory_bytes = 1"])
def test_a_snapshot_shows_one_moment_though_ticks_go_on(limits):
    engine = engine_of(arm.config(arm.FIXED, "[limits]", limits))
    for key in "abc":
        feed(engine, arm.frames(3), key=key)
    batch, steps = engine.keys.begin_snapshot()
    next(steps)
    for key in "abcd":
        feed(engine, arm.frames(2, first=3), key=key)
    list(steps)

    assert {each.key: unseal(each.state)["k"] for each in batch} == dict.fromkeys("abc", 3)
    assert {each.key: each.k for each in save(engine, {})} == {"a": 5, "b": 5, "c": 5, "d": 2}
    assert list(save(engine, {})) == []


@pytest.mark.parametrize("saved", [False, True])
def test_an_idle_key_leaves_memory_and_comes_back_whole(saved):
    stored, sent = {}, arm.frames(10)
    engine = engine_of(arm.config(), load_snapshot=stored.get)
    answers = feed(engine, sent[:5])
    if saved:
        save(engine, stored)
    list(engine.evictions(HOUR))
    assert engine.stats.keys == engine.keys.resident == {}
    arm.assert_by_formula(answers + feed(engine, sent[5:], arrival=HOUR), sent)


def test_a_key_that_reports_on_change_is_not_expired_while_healthy():
    stored = {}
    engine = engine_of(arm.config(), load_snapshot=stored.get)
    for frame, hours in zip(arm.frames(4), (0, 6, 6.01, 6.02), strict=True):
        feed(engine, [frame], arrival=hours * HOUR)
    save(engine, stored)
    list(engine.evictions(14 * HOUR))
    assert "a1" in engine.stats.keys
    list(engine.evictions(25 * HOUR))
    assert "a1" not in engine.stats.keys


def test_keys_that_send_only_bad_frames_take_no_room():
    engine = engine_of(arm.config(arm.FIXED, "[limits]", "keys = 2"))
    for key in range(10):
        feed(engine, [{"t": 0, "b": [1]}], key=key)
    assert len([feed(engine, arm.frames(1), key=key)[0] for key in "ab"]) == 2
    assert feed(engine, arm.frames(1), key="c") == []
    assert engine.stats.rejected == {Reason.WRONG_SHAPE: 10, Reason.TOO_MANY_KEYS: 1}


def test_a_changed_method_starts_from_the_stored_point():
    stored, sent = {}, arm.frames(6)
    before = engine_of(arm.config())
    feed(before, sent[:5])
    save(before, stored)
    (answer,) = feed(
        engine_of(arm.config('{ method = "agt" }'), load_snapshot=stored.get), sent[5:]
    )
    assert answer["k"] == 5
    assert answer["loss"] == pytest.approx(arm.by_formula(sent)[5]["loss"])


@pytest.mark.parametrize("fault", ["another dimension", "a flipped bit"])
def test_state_that_does_not_fit_is_set_aside_whole(fault):
    stored = {}
    before = engine_of(arm.config())
    feed(before, arm.frames(5))
    save(before, stored)
    config = arm.config()
    if fault == "a flipped bit":
        stored["a1"] = stored["a1"][:-9] + bytes([stored["a1"][-9] ^ 1]) + stored["a1"][-8:]
    else:
        config = config.replace(str(arm.A.tolist()), str(arm.A[:, :2].tolist()))
    before = stored["a1"]

    after = engine_of(config, load_snapshot=stored.get)
    (frame,) = arm.frames(1, first=5)
    (answer,) = feed(after, [frame])
    assert answer["loss"] == pytest.approx(sum(b * b for b in frame["b"]) / 2)
    assert [(each.key, each.state) for each in save(after, stored).quarantined] == [("a1", before)]
