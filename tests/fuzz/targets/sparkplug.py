"""A session of Sparkplug B. Each message is a byte that picks its topic, and its payload."""

import math
import zlib

from google.protobuf.message import DecodeError

from tests.fuzz.feeding import LIMITS, check_messages, joined, payloads_of, picked, with_one_changed
from tests.support.ingest import Feed
from tests.support.sparkplug import PAYLOADS, topic_of
from tvopt_stream.ingest.formats.sparkplug.messages import payload_class

KINDS = ["NBIRTH", "DBIRTH", "DDATA", "NDATA", "DDEATH", "NDEATH", "NCMD"]
TOPICS = [*map(topic_of, KINDS), topic_of("DBIRTH", "fan"), topic_of("DDATA", "")]
FEEDS = [
    Feed(topic="spBv1.0/plant/#", format="sparkplug", limits=LIMITS, **settings)
    for settings in (
        {"required": ("flow", "temp"), "optional": ("out",), "target": "out", "rebirth": True},
        {"optional": ("flow", "b.0", "motor/speed"), "units": {"flow": "l/s"}},
        {},
    )
]
WORDS = [
    *b"flow temp out b motor speed bdSeq Quality engUnit l/min kW good 1,5 \xff".split(),
    *(b"", b"\xff" * 8, b"\x09\0\0\0\xff\xff", b"\0\0\xc0\x7f", b"SPBV1.0_COMPRESSED"),
]
INTEGERS = [*range(36), 192, 255, 2**31, 2**32 - 1, 1772352000000, 1772352001000, 2**63, 2**64 - 1]
FLOATS = [0.0, 1.5, -1e38, 1.7e308, 5e-324, math.inf, math.nan]


def _message(name):
    of_node = name.startswith("node")
    kind = next((word for word in ("birth", "death") if word in name), "data")
    return bytes([KINDS.index(("N" if of_node else "D") + kind.upper())]) + PAYLOADS[name]


def _with_array(datatype):
    payload = payload_class()()
    payload.metrics.add(name=b"b", datatype=datatype, packed=b"\x09\0\0\0\xff\xff\0\0")
    return joined(1, bytes([KINDS.index("DBIRTH")]) + payload.SerializeToString())


SEEDS = [_with_array(datatype) for datatype in (22, 31, 32)] + [
    joined(at, _message("node birth"), _message("birth"), _message(name))
    for at, name in enumerate(PAYLOADS)
]


def check(data):
    messages = [(picked(TOPICS, each), each[1:]) for each in payloads_of(data)]
    check_messages(picked(FEEDS, data), messages)


def mutate(data, rng):
    def change(message):
        try:
            payload = payload_class().FromString(message[1:])
        except DecodeError:
            return _message(rng.choice([*PAYLOADS]))
        _change_a_field(payload, rng)
        if rng.random() < 0.03:
            body = zlib.compress(payload.SerializeToString())
            payload = payload_class()(uuid=b"SPBV1.0_COMPRESSED", body=body)
        topic = message[:1] if rng.random() < 0.8 else rng.randbytes(1)
        return topic + payload.SerializeToString()

    return with_one_changed(data, change, rng)


def _change_a_field(message, rng):
    inner = [field for field, _ in message.ListFields() if field.message_type]
    field = rng.choice(inner if inner and rng.random() < 0.7 else message.DESCRIPTOR.fields)
    held = getattr(message, field.name)
    if rng.random() < 0.08:
        message.ClearField(field.name)
    elif field.message_type:
        if hasattr(held, "add"):
            held = rng.choice(held) if held and rng.random() < 0.8 else held.add()
        _change_a_field(held, rng)
    elif hasattr(held, "append"):
        held.insert(0, rng.choice(WORDS))
    else:
        value = rng.choice({bytes: WORDS, float: FLOATS, bool: [True], int: INTEGERS}[type(held)])
        setattr(message, field.name, value % 2**32 if field.type == field.TYPE_UINT32 else value)
