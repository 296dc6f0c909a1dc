import json

from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from tests.support import arm
from tests.support.streams import engine_of, message
from tvopt_stream.engine.output import to_json
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason

numbers = st.floats() | st.integers(-5, 5) | st.none()
frames = st.fixed_dictionaries({"t": numbers, "b": st.lists(numbers, min_size=3, max_size=4)})
payloads = st.binary(max_size=20) | (frames | st.lists(frames, max_size=3)).map(
    lambda value: json.dumps(value).encode()
)


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from("ab"), payloads), max_size=12), st.booleans())
def test_every_message_ends_as_exactly_one_outcome(sent, latest):
    engine = engine_of(arm.config())
    messages = [Message(f"plant/{key}/frame", payload, 0.0) for key, payload in sent]
    if latest:
        answers = [each for _, each, _ in engine.latest_ticks(messages)]
    else:
        answers = [answer for each in messages for answer in engine.process(each)]
    stats = engine.stats
    assert stats.answered + stats.held + stats.rejected.total() == len(messages)
    assert stats.ticks == len(
        [json.loads(to_json(each), parse_constant=refuse) for each in answers]
    )


def test_a_batch_is_answered_and_its_bad_record_counted_apart():
    engine = engine_of(arm.config())
    sent = arm.frames(3)
    answers = engine.handle(message([sent[0], {"t": 0.05, "b": [1]}, *sent[1:]]))
    arm.assert_by_formula(answers, sent)
    assert (engine.stats.answered, engine.stats.rejected) == (1, {})
    assert engine.stats.records_rejected == {Reason.WRONG_SHAPE: 1}


def test_latest_keeps_a_matrix_that_came_in_a_skipped_frame():
    engine = engine_of(arm.config().replace(f", A = {arm.A.tolist()}", ""))
    first, *rest = arm.frames(4)
    messages = [message(first | {"A": arm.A.tolist()}), *map(message, rest)]
    arm.assert_by_formula([each for _, each, _ in engine.latest_ticks(messages)], rest[-1:])
    assert engine.stats.rejected == {Reason.SUPERSEDED: 3}


def test_an_answer_later_than_the_period_misses_its_deadline():
    engine = engine_of(arm.config().replace(f"period = {arm.H}", "period = 1000"))
    for frame, waited in zip(arm.frames(3), (0.0, 1001.0, 10.0), strict=True):
        engine.process(message(frame), waited)
    assert engine.stats.deadline_misses == 1


def test_a_fault_of_our_own_is_logged_with_its_traceback_and_counted_apart(monkeypatch):
    def faulty_tick(*_):
        raise KeyError("gain")

    engine = engine_of(arm.config())
    monkeypatch.setattr("tvopt_stream.kinds.matrix.MatrixModel.tick", faulty_tick)
    with capture_logs() as logs:
        assert engine.handle(message(arm.frames(1)[0])) == []
    assert engine.stats.rejected == {"internal_error": 1}
    (logged,) = logs
    assert "in faulty_tick" in logged["traceback"]
    assert logged["cause"] == "KeyError: 'gain'"


def test_a_fault_in_the_live_page_costs_no_answer():
    engine = engine_of(arm.config())
    engine.stats.observer = lambda answer: 1 / 0
    with capture_logs() as logs:
        (answer,) = engine.handle(message(arm.frames(1)[0]))
    assert answer["k"] == 0
    assert "ZeroDivisionError" in logs[0]["traceback"]
