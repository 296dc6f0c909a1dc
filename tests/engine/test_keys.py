import pytest

from tests.support import arm
from tests.support.streams import engine_of, message
from tvopt_stream.codec import unseal
from tvopt_stream.ingest.rejection import Reason

HOUR = 3600.0


def feed(engine, frames, **where):
    return [answer for frame in frames for answer in engine.handle(message(frame, **where))]


def shelve(engine, shelf):
    engine.keys.begin_cut()
    cut = engine.keys.finish_cut()
    shelf.update({snapshot.key: snapshot.state for snapshot in cut.snapshots})
    return cut


def test_a_cut_shows_one_moment_though_ticks_go_on():
    engine = engine_of(arm.config())
    for key in "abc":
        feed(engine, arm.frames(3), key=key)
    engine.keys.begin_cut()
    assert engine.keys.finish_cut(seconds=0) is None
    for key in "abcd":
        feed(engine, arm.frames(2, first=3), key=key)
    cut = engine.keys.finish_cut()

    assert {each.key: unseal(each.state)["k"] for each in cut.snapshots} == dict.fromkeys("abc", 3)
    assert {each.key for each in shelve(engine, {}).snapshots} == set("abcd")
    assert shelve(engine, {}).snapshots == []


def test_a_key_leaves_memory_only_once_shelved_and_comes_back_whole():
    shelf, sent = {}, arm.frames(10)
    engine = engine_of(arm.config(), shelf=shelf.get)
    answers = feed(engine, sent[:5])
    assert engine.evict_idle(HOUR)
    assert "a1" in engine.stats.keys
    shelve(engine, shelf)
    assert not engine.evict_idle(HOUR)
    assert engine.stats.keys == engine.keys.resident == {}
    arm.assert_by_formula(answers + feed(engine, sent[5:], arrival=HOUR), sent)


def test_a_key_that_reports_on_change_is_not_expired_while_healthy():
    shelf = {}
    engine = engine_of(arm.config(), shelf=shelf.get)
    for frame, hours in zip(arm.frames(4), (0, 6, 6.01, 6.02), strict=True):
        feed(engine, [frame], arrival=hours * HOUR)
    shelve(engine, shelf)
    engine.evict_idle(14 * HOUR)
    assert "a1" in engine.stats.keys
    engine.evict_idle(25 * HOUR)
    assert "a1" not in engine.stats.keys


def test_keys_that_send_only_bad_frames_take_no_room():
    engine = engine_of(arm.config(arm.FIXED, "[limits]", "keys = 2"))
    for key in range(10):
        feed(engine, [{"t": 0, "b": [1]}], key=key)
    assert len([feed(engine, arm.frames(1), key=key)[0] for key in "ab"]) == 2
    assert feed(engine, arm.frames(1), key="c") == []
    assert engine.stats.rejected == {Reason.WRONG_SHAPE: 10, Reason.TOO_MANY_KEYS: 1}


def test_a_changed_method_starts_from_the_stored_point():
    shelf, sent = {}, arm.frames(6)
    before = engine_of(arm.config())
    feed(before, sent[:5])
    shelve(before, shelf)
    (answer,) = feed(engine_of(arm.config('{ method = "agt" }'), shelf=shelf.get), sent[5:])
    assert answer["k"] == 5
    assert answer["loss"] == pytest.approx(arm.by_formula(sent)[5]["loss"])


@pytest.mark.parametrize("fault", ["another dimension", "a flipped bit"])
def test_state_that_does_not_fit_is_set_aside_whole(fault):
    shelf = {}
    before = engine_of(arm.config())
    feed(before, arm.frames(5))
    shelve(before, shelf)
    config = arm.config()
    if fault == "a flipped bit":
        shelf["a1"] = shelf["a1"][:-9] + bytes([shelf["a1"][-9] ^ 1]) + shelf["a1"][-8:]
    else:
        config = config.replace(str(arm.A.tolist()), str(arm.A[:, :2].tolist()))
    stored = shelf["a1"]

    after = engine_of(config, shelf=shelf.get)
    (frame,) = arm.frames(1, first=5)
    (answer,) = feed(after, [frame])
    assert answer["loss"] == pytest.approx(sum(b * b for b in frame["b"]) / 2)
    assert [(each.key, each.state) for each in shelve(after, shelf).set_aside] == [("a1", stored)]
