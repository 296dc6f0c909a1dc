"""JSON, strict and lenient; bare values; batches; pivots; arrays; Influx lines; SenML as text."""

import json

from tests.fuzz.feeding import LIMITS, check_messages, joined, payloads_of, picked, with_one_changed
from tests.fuzz.mutation import mutate_document, mutate_tokens, words
from tests.support.ingest import Feed

PIVOT = {"name": "tag", "quality": "q"}
DERIVE = {"c": "rate(a) + sum(b) + hour()"}
STREAMS = [
    ({}, '{"t": 1772352000, "a": 1.5, "b": [1, 2]}', '{"t": 1772352001, "a": "2 kW", "b": [[1]]}'),
    ({}, '\ufeff{"a": -nan, "b": [inf, "1,5", null], "c": Infinity}\0'),
    ({}, '{"a": 1, "b": {"dtype": "float32", "shape": [1, 2], "base64": "AAAAAAAA8D8="}}'),
    ({}, '{"metrics": [{"a": 1, "t": "2026-03-01 08:00"}, {"a": 2, "b.0": 1}], "b": "[1]"}'),
    ({"topic": {"a": "s/+"}}, "21.5 °C", "ON", "1772352000.5:1:U"),
    ({"optional": ()}, '[{"a": 1, "t": 1}, {"a": {"b": [2]}, "t": 2}]'),
    ({"format": "json", "key": "id", "filter": {"k": [1, "x"]}}, '{"id": 5, "k": 1, "a": 1}'),
    ({"batch": "d.*", "time": ["day", "at"]}, '{"day": "1.3.26", "d": {"x": [{"at": "8:00"}]}}'),
    ({"batch": "d", "missing": [-200], "defaults": {"b": 0}}, '{"d": [{"a": -200}, {"a": 1}]}'),
    (
        {"pivot": PIVOT, "units": {"a": "W"}},
        '{"d": [{"tag": "a", "value": 1, "q": 192, "unit": "kW", "t": 1}, '
        '{"tag": "b", "value": 2}]}',
    ),
    ({"pivot": PIVOT, "batch": "*"}, '{"x": {"d": [{"tag": "a", "value": 1}]}, "t": 5}'),
    ({"derive": DERIVE, "optional": ("c",)}, '{"t":1, "a":1, "b":[1]}', '{"t":2, "a":3, "b":[2]}'),
    ({"join": {"trigger": "burst"}, "target": "b"}, '{"t": 1, "a": 1}', '{"t": 2, "b": 3}'),
    ({}, 'm,id=x\\ y a=1.5,b=2i,c="q\\"" 1772352000000000000\n# note\nm a=t'),
    ({"format": "influx", "key": "id"}, "m\\,n,id=1 a=-1e3,b=7u 1772352000\nm,id=2 a=F"),
    (
        {},
        '[{"bn": "d/", "bt": 1772352000, "bu": "W", "n": "a", "v": 1}, {"n":"b", "t":-1, "s":2}]',
    ),
    (
        {"format": "senml", "optional": ()},
        '[{"bver": 10, "bv": 1, "bs": 2, "n": "a", "u": "kW", "v": 1}, {"n": "a", "u": "V"}]',
        '[{"n": "a", "u": "W", "v": 3}, {"n": "b", "vb": true}, {"n": "c", "vs": "on"}]',
    ),
    (
        {"format": "senml"},
        '<sensml><senml bn="d" n="a" v="1" t="2"/><senml n="b" vb="1"/></sensml>',
    ),
]
FEEDS = [Feed(limits=LIMITS, **{"optional": ("a", "b"), **settings}) for settings, *_ in STREAMS]
SEEDS = [joined(at, *map(str.encode, texts)) for at, (_, *texts) in enumerate(STREAMS)]
NAMES = [
    *words("a b t d id k tag value q unit metrics dtype shape base64 float64 b.0 b.0.0 0 good"),
    *words("bn bt bu bv bs bver n u v vs vb vd s x_ W kW Cel"),
]
WORDS = [
    word.encode()
    for word in [
        *NAMES,
        *words('{ } [ ] " : , = \\ \\ud800 \\u0000 NaN nan -inf null true e999 i # &#0; &lt; />'),
        *(" ", "\n", '<?xml version="1.0" encoding="utf-7"?>', "<!DOCTYPE"),
    ]
]


def check(data):
    check_messages(picked(FEEDS, data), [("s/a", payload) for payload in payloads_of(data)])


def mutate(data, rng):
    def change(payload):
        try:
            return json.dumps(mutate_document(json.loads(payload), NAMES, rng)).encode()
        except (ValueError, RecursionError):
            return mutate_tokens(payload, WORDS, rng)

    return with_one_changed(data, change, rng)
