"""The `format` key, the binary formats, `time:value`, and the digests of records."""

import json
import sys
from datetime import UTC, datetime
from decimal import Decimal

import cbor2
import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.support.ingest import NOW, Feed
from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.time.history import digest_of

MOMENT = datetime.fromtimestamp(NOW + 0.5, UTC)
ENCODERS = {"msgpack": lambda value: msgpack.packb(value, datetime=True), "cbor": cbor2.dumps}
binary = pytest.mark.parametrize(("name", "encode"), ENCODERS.items())


@binary
def test_a_binary_payload_reads_as_its_json_would(name, encode):
    feed = Feed(format=name)
    frame = feed.send(encode({"t": MOMENT, "A": [[1, 2.5]], "in": {7: True}, "z": 0, "id": b"\0"}))
    assert frame.t == NOW + 0.5
    assert frame.fields.raw | {"t": 0} == {
        "t": 0,
        "A": [[1, 2.5]],
        "in": {"7": 1},
        "z": 0,
        "id": "AA",
    }
    feed.send(encode([{"t": NOW + 1, "v": 1}, {"t": NOW + 2, "v": float("nan")}]))
    assert feed.rows("v")[1:] == [(1, 1), (2, None)]
    # Its last byte is white space or zero, which a text payload would lose.
    assert [Feed(format=name).send(encode(n)).fields.number("value") for n in (0, 10)] == [0, 10]


@binary
def test_the_limits_hold_for_binary_payloads(name, encode):
    feed = Feed(format=name, limits=Limits(nesting=3, payload_bytes=5000))
    assert feed.send(encode({"a": [[1]]})) in feed.frames
    assert feed.send(encode({"a": [[[1]]]})) == "too_deep"
    assert feed.send(encode([0])[:1] * 4000 + b"\0") == "too_deep"
    assert feed.send(encode([0.5] * 1000)) == "too_large"
    for broken in (encode({"a": 1.5})[:-1], encode(1) + b"\1", b'{"a": 1}'):
        assert feed.send(broken) == "malformed"


@pytest.mark.parametrize(
    ("name", "payload"),
    [
        ("msgpack", b"\xdd\xff\xff\xff\xff"),
        ("cbor", b"\x9b\x00\x00\x00\x10\xff\xff\xff\xff"),
        ("cbor", b"\xd8\x1c\x81\xd8\x1d\x00"),  # a list that holds itself
    ],
)
def test_a_small_payload_cannot_swell(name, payload):
    assert Feed(format=name).send(payload) == "malformed"


def test_cbor_has_more_kinds_of_number():
    document = {
        "a": Decimal("273.15"),
        "b": 2**70,
        "c": cbor2.undefined,
        "d": cbor2.CBORTag(999, 4),
    }
    fields = Feed(format="cbor").send(b"\xd9\xd9\xf7" + cbor2.dumps(document)).fields
    assert [*map(fields.number, "abcd")] == [273.15, 2.0**70, None, 4]


def test_without_cbor2_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cbor2", None)
    with pytest.raises(ConfigError, match=r"tvopt-stream\[cbor\]"):
        Feed(format="cbor")


@settings(max_examples=300)
@given(st.binary(max_size=24), st.sampled_from([b"", b"\x81", b"\xa1\x61t", b"\x81\xa1t", b"\xd8"]))
def test_no_bytes_raise_anything_but_a_rejection(payload, start):
    for name in ("json", "influx", "senml", "msgpack", "cbor"):
        feed = Feed(format=name)
        feed.send(start + payload)
        assert len(feed.frames) + len(feed.rejections) >= 1


def test_a_named_format_is_not_guessed():
    assert (
        Feed(format="json").send("m v=1") == Feed(format="influx").send('{"v": 1}') == "malformed"
    )
    assert Feed(format="json").send([{"n": "a", "v": 1}]).fields.raw == {"n": "a", "v": 1}
    with pytest.raises(ValidationError, match="did you mean 'msgpack'"):
        Feed(format="messagepack")


def test_time_and_value():
    feed = Feed()
    feed.send(b"1772352000.5:21.29\0")
    assert feed.send("1772352001500:3:U:4").fields.number("2") == 4
    assert [frame.t - NOW for frame in feed.frames] == [0.5, 1.5]
    assert feed.frames[0].fields.number("value") == 21.29
    assert (feed.send("1772352002:nan"), feed.send("12:30")) == ("no_reading", "malformed")


@pytest.mark.parametrize("name", ["t", "ts"])
def test_a_repeat_is_known_in_any_spacing_whatever_the_time_is_called(name):
    feed = Feed(time=name)
    feed.send(f'{{"{name}": 1, "v": 2.0}}')
    assert (
        feed.send(f' {{"{name}":1,"v":2.00}}')
        == feed.send(f'{{"{name}":1,"v":2.0}}')
        == "duplicate"
    )
    assert feed.send(f'{{"{name}":1,"v":3}}') in feed.frames


@pytest.mark.parametrize("name", ["t", "ts"])
@pytest.mark.parametrize("length", [150, 400, 5000])
def test_that_holds_for_long_frames_too(name, length):
    feed, frame = Feed(time=name), {name: 1, "b": [0.5] * length}
    feed.send(json.dumps(frame, separators=(",", ":")))
    assert feed.send(frame) == feed.send(json.dumps(frame, indent=2)) == "duplicate"


def test_a_repeat_is_known_by_the_digest_that_the_first_release_stored():
    payload, feed = json.dumps({"t": 1, "v": 2}).encode(), Feed()
    feed.send(payload)
    state = feed.framers["a"].state()
    state["history"][2] = state["history"][4] = digest_of(payload)
    feed.framers["a"].restore(state)
    assert feed.send(payload) == "duplicate"
    assert feed.send(payload, retained=True) == "retained"
