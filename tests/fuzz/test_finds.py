"""The right result for each input that once raised, swelled or took quadratic time."""

import pytest

from tests.support.algebra import key_of
from tests.support.ingest import Feed
from tests.support.sparkplug import topic_of
from tvopt_stream.errors import ConfigError
from tvopt_stream.expressions import ShapeError, evaluate, parse
from tvopt_stream.ingest.files.documents import documents
from tvopt_stream.ingest.files.layout import header_names
from tvopt_stream.ingest.files.lines import records_apart
from tvopt_stream.ingest.files.recordings import verbose_recording
from tvopt_stream.ingest.formats.sparkplug.messages import payload_class
from tvopt_stream.ingest.rejection import Reason

LONG = 1_000_000  # in quadratic time, a line of this length would take an hour


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("norm(x, [1, 2])", "the order of a norm must be 1, 2 or inf"),
        (f"sum(max({'zeros(1e6), ' * 21})) + x", "more than 20,000,000 entries together"),
    ],
    ids=["order", "entries"],
)
def test_a_mistake_is_told_alike_in_a_formula_and_in_a_model(text, cause):
    with pytest.raises(ShapeError, match=cause):
        evaluate(parse(text), {"x": 1}.get)
    with pytest.raises(ConfigError, match=cause):
        key_of(variables={"x": {}}, minimize=text)


def test_resampling_to_the_largest_length():
    steps = evaluate(parse("resample([1, 3], 1e6)"), {}.get)
    assert steps.tolist() == [1] * 500_000 + [3] * 500_000


def test_a_record_that_is_too_deep_costs_itself_alone():
    deep = '{"a": ' + "[" * 1010 + "]" * 1010 + "}"
    lines = ["[", '{"a": 1},', f"{deep},", '{"a": 2}', "]"]
    feed = Feed(["a"])
    for number, payload in documents(enumerate(lines), LONG):
        feed.send(payload, at=number)
    assert [frame.fields.number("a") for frame in feed.frames] == [1, 2]
    assert feed.reasons == [Reason.TOO_DEEP]
    both = f"[{deep}, {deep}]".encode()
    assert records_apart(both, None) == [both]


def test_long_lines_are_read_in_linear_time():
    assert verbose_recording("a/" * LONG).reason is Reason.MALFORMED
    assert header_names([f"a{' ' * LONG}b \n c"]) == [f"a{' ' * LONG}b c"]
    cut = '{"a": "' + '\\"' * LONG + "},"
    found = [*documents(enumerate(["[", cut, '{"a": 2}', "]"]), 3 * LONG)]
    assert found[-1] == (2, b'{"a": 2}')


@pytest.mark.parametrize(
    ("settings", "payload"),
    [
        ({"batch": "*"}, {"x" * 100_000: [{}] * 1000}),
        (
            {"batch": "*", "pivot": {"name": "n"}},
            {"s": "x" * 100_000, "d": {"r": [{"n": 1}] * 999}},
        ),
        (
            {"batch": "*", "pivot": {"name": "n"}},
            {"d": [{"s": "x" * 100_000, "r": [{"n": 1}] * 400}] * 2},
        ),
        ({}, [{"bu": "x" * 100_000, "n": "a", "v": 1}] + [{"n": "b", "v": 1}] * 1000),
    ],
)
def test_what_every_record_would_copy_counts_towards_a_batchs_size(settings, payload):
    assert Feed(["a"], **settings).send(payload) is Reason.TOO_LARGE


def test_a_sparkplug_name_that_every_member_would_copy_is_bounded():
    def birth(length):
        payload = payload_class()()
        payload.metrics.add(name=b"x" * length).template.metrics.add(name=b"a", integer=7)
        feed = Feed(topic="spBv1.0/#", format="sparkplug")
        return feed.send(payload.SerializeToString(), topic_of("NBIRTH"))

    assert birth(1022).fields.number("x" * 1022 + "/a") == 7
    assert birth(1023) is Reason.TOO_LARGE
