"""MessagePack, CBOR and SenML in CBOR: the guards around their libraries, and what follows."""

from contextlib import suppress
from datetime import UTC, date, datetime

import cbor2
import msgpack
from cbor2 import CBORTag

from tests.fuzz.feeding import LIMITS, check_messages, joined, payloads_of, picked, with_one_changed
from tests.fuzz.mutation import mutate_document, mutate_tokens, words
from tests.support.ingest import Feed

MOMENT = datetime(2026, 3, 1, 8, tzinfo=UTC)
ARRAY = {"dtype": "float64", "shape": [1, 3], "base64": bytes(24)}
PACK = [
    {-2: "d/", -3: 1772352000, -4: "W", 0: "a", 2: 1.5},
    {0: "b", 6: -1, 5: 2},
    {0: "c", 8: b"1"},
]
DOCUMENTS = [
    ({}, {"t": MOMENT, "a": 1.5, "b": [[1, 2.5]], 7: b"\xff"}),
    ({"key": "id", "optional": ()}, [{"id": 1, "t": 1, "a": True}, {"id": "x", "b": ARRAY}]),
    ({"batch": "*", "pivot": {"name": "tag"}}, {"x": [{"tag": "a", "value": 2}], "t": 5}),
    ({"topic": {"a": "s/+"}}, 21.5),
]
STREAMS = [
    *(({"format": form, **keys}, doc) for form in ("msgpack", "cbor") for keys, doc in DOCUMENTS),
    ({"format": "senml"}, PACK),
]
FEEDS = [Feed(limits=LIMITS, **{"optional": ("a", "b"), **settings}) for settings, _ in STREAMS]
FORMATS = [settings["format"] for settings, _ in STREAMS]
LEAVES = [*words("a b t id tag value metrics shape base64 kW"), *range(-6, 9), b"a", 1.5, MOMENT]
TAGS = [0, 1, 2, 3, 4, 5, 25, 28, 29, 30, 35, 36, 37, 52, 100, 256, 258, 260, 1004, 43000, 55799]
CBOR_LEAVES = [*LEAVES, date(2026, 3, 1), cbor2.undefined, (1, 2), cbor2.CBORSimpleValue(9)]
WORDS = [
    *(cbor2.dumps(CBORTag(tag, 0))[:-1] for tag in TAGS),
    *map(cbor2.dumps, ["a", "t", [-2, 27315], [2**64 - 1, 1], 2**70, 1e308]),
    *map(bytes.fromhex, words("9f bf 7f 5f ff 81 a1 f97e00 9bffffffffffffffff")),
    *map(bytes.fromhex, words("91 c1 d6ff d7ff c70cff d401 ddffffffff dfffffffff a161 cf")),
]


def encode(form, document):
    return msgpack.packb(document, datetime=True) if form == "msgpack" else cbor2.dumps(document)


SEEDS = [joined(at, encode(FORMATS[at], document)) for at, (_, document) in enumerate(STREAMS)]


def check(data):
    check_messages(picked(FEEDS, data), [("s/a", payload) for payload in payloads_of(data)])


def mutate(data, rng):
    form = picked(FORMATS, data)

    def change(payload):
        with suppress(Exception):  # the libraries raise many types for what they cannot hold
            if form == "msgpack":
                document = msgpack.unpackb(payload, strict_map_key=False)
                return encode(form, mutate_document(document, LEAVES, rng))
            inner = mutate_document([rng.randint(-400, 400), 3], LEAVES, rng)
            leaves = [*CBOR_LEAVES, *(CBORTag(tag, inner) for tag in rng.sample(TAGS, 8))]
            document = cbor2.loads(payload, semantic_decoders=_AS_TAGS)
            return encode(form, mutate_document(document, leaves, rng))
        return mutate_tokens(payload, WORDS, rng)

    return with_one_changed(data, change, rng)


# Left to itself, the library would build a number of any size from a few bytes.
_AS_TAGS = {tag: lambda value, _, tag=tag: CBORTag(tag, value) for tag in TAGS}
