"""What is read many at a time is the same as what is read one by one."""

import itertools
import math
import random
import re

import orjson
import pytest

from tvopt_stream.ingest.fields import Fields, picker
from tvopt_stream.ingest.files import text
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.values import ValueParser

LONGEST = 12
VALUES = [
    *(1.5, -0.0, 7, 2**63 + 1, -200, True, None, math.nan, math.inf, 1e60, [1.0], {"a": 1}),
    *("2.5", " 3 ", "1.000", "1,5", "1_0", "-200", "nan", "1e999", "", "on", "٣", "4 kW"),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("block", [4, 7, 64])
def test_lines_do_not_depend_on_where_a_read_ends(encoding, block, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    pieces = random.Random(block).choices(
        ["a", "bcdef", "°", "€", "\n", "\r\n", "\r", "\x1a"], k=900
    )
    content = "".join(["x", *pieces, "end"])
    (path := tmp_path / "data").write_bytes(content.encode(encoding))
    expected = [
        "too_large" if len(line) >= LONGEST else line.rstrip("\x1a")
        for line in re.split("\r\n|\r|\n", content)
    ]
    with text.TextFile(str(path), None, [], LONGEST) as file:
        found = [(number, getattr(line, "reason", line)) for number, line in file.lines()]
    assert found == [*enumerate(expected, 1)]


@pytest.mark.parametrize(
    "parser", [ValueParser(), ValueParser([-200, 1]), ValueParser(decimal=",")]
)
@pytest.mark.parametrize("names", ["a", "ab"])
def test_numbers_read_at_once_are_those_read_singly(parser, names):
    quick = 0
    for values in itertools.product(VALUES, repeat=len(names)):
        fields = Fields(dict(zip(names, values, strict=True)), parser)
        if (numbers := fields.plain_numbers(picker(names), 1e50)) is not None:
            assert repr(numbers) == repr([*map(fields.number, names)])
            assert max(map(abs, numbers)) < 1e50
            quick += 1
    assert quick >= 4 ** len(names)


@pytest.mark.parametrize("raw", [{"b": 1.0}, [1.0], 1.0, "a", None])
def test_an_absent_field_is_left_to_be_explained(raw):
    fields = Fields(raw)
    assert fields.plain_numbers(picker(["a"]), 1e50) is None
    assert isinstance(fields.missing("a"), Rejected)


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize(
    "value",
    [
        *("[1,2.5,-0.0]", "[[1,2],[3,4.5]]", "[[7]]", "[18446744073709551615]", "[]", "[[]]", "3"),
        *("[[1,2],[3]]", "[[1],2]", "[1,[2]]", "[[[1]]]", "[1,null]", "[true]", "[[1,false]]"),
        *('["1"]', '["12","34"]', '[{"a":1}]', '[[1],{"a":1}]', '[""]', "null", '"[1]"'),
    ],
)
def test_an_array_in_strict_json_is_that_of_any_other_document(value, ndim):
    def outcome(*json):
        try:
            array = Fields(orjson.loads(payload), ValueParser(), *json).array("b", ndim, holes=True)
        except Rejected as rejected:
            return rejected.reason, rejected.cause
        return array if array is None else (array.shape, array.tobytes(), array.flags.carray)

    payload = b'{"b":%b}' % value.encode()
    assert outcome(payload) == outcome()
