"""Tables, files of payloads and recordings, as `replay` and `init` read them.

An input is a byte that picks the stream, a byte that picks how the file is stored and ordered, and
its content. Most streams and seeds come from `tests/cases`.
"""

import gzip
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.fuzz.feeding import picked
from tvopt_stream.cli.playback import StreamFields
from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.load import load_config, parse_config
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.files.reader import MessageFile
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Rejected

LIMITS = Limits(payload_bytes=1500)
LONGEST_LINE = 2000
CASES = [
    (next(iter(load_config(config, {}).streams.values())), content.read_bytes())
    for config in sorted((Path(__file__).parents[2] / "cases").glob("*/tvopt.toml"))
    for content in config.parent.glob("in.*")
]
for settings, content in [
    ({"period": 1, "join": {"trigger": "clock"}}, b"t,a,b\n1,1,\n3,2,5\n2,,4"),
    ({"period": 1, "join": {"trigger": "clock"}}, b'{"t": 1, "a": 1}\n{"t": 0, "b": 2}'),
    ({"time_unit": "d", "columns": ["t", "a", "b"]}, b"46094.25,1,2\n46094.5,2,3"),
    ({"batch": "d"}, b'{"d": [{"t": 260331, "a": 1}, {"t": 260330, "a": 2}]}'),
    ({}, b"t;a;b\n260330;1;2\n260331;2;3\n260401;3;4"),
    ({}, b"t,a,b\n46094.041667,1,2\n46094.083333,2,3\n46094.125,3,4"),
    ({}, b'{"tst": 1, "topic": "x", "payload_base64": "eyJhIjoxfQ=="}'),
]:
    problem = {"kind": "regression", "target": "b", "features": ["a"]}
    config = parse_config({"streams": {"s": {"topic": "x", "problem": problem, **settings}}})
    CASES.append((config.streams["s"], content))
STREAMS = [(stream, StreamFields("s", stream, LIMITS)) for stream, _ in CASES]
SUFFIXES = (".txt", ".txt", ".csv", ".jsonl")
ORDERS = ("auto", "auto", "time", "file")
STORES = (
    *[lambda content: content] * 5,
    gzip.compress,
    lambda content: gzip.compress(content)[:-12],
    lambda content: content.decode(errors="replace").encode("utf-16"),
)
OTHER_FORMS = [
    b'[\n {"t": 2, "a": 1},\n {"t": 1,\n  "a": [2]}\n]\n{\n "t": 3\n}',
    b'[{"t": "02/01/26", "a": 1}, {"t": "01/01/26", "a": 2}]',
    b'2026-03-01T08:00:00+0100 x/a {"t": 1, "a": 1}\n1772352001.5 x/b 21.5\nx/c (null)',
    b'{"tst": "2026-03-01T08:00:00Z", "topic": "x", "retain": 1, "payload": {"t": 1, "a": 1}}',
    b"m,id=1 a=1 1772352001\nm,id=1 a=2 1772352000",
    b'sep=;\nLogger 7\n"t";"a\nb";c\ns;kW;\xb0C\n1;"1,5";2\n2;3;4\nTotal;4,5;6',
]
SEEDS = [
    bytes((at, 0)) + b"".join(content.splitlines(True)[:8])[:1500]
    for at, (_, content) in enumerate(CASES)
] + [bytes((at, mode)) + form for at, form in enumerate(OTHER_FORMS) for mode in (0, 128)]
WORDS = [
    *b', ; | " "" # // ``` { } [ ] [] {} : \\ t time date sep= #datatype NaN 1,5 1.234'.split(),
    *b'"topic" "tst" "payload" "payload_base64" "payload_hex" \\ud800 01/02/03 12:00 kW'.split(),
    *(b" ", b"\t", b"\n", b"\n\n", b"\r", b"\0", b"\x1a", b"\xef\xbb\xbf", b"\xff\xfe", b"\x81"),
    *(letter.encode() for letter in "²٣\u2028\x85"),
]


def check(data):
    mode = data[1] if data[1:] else 0
    with tempfile.NamedTemporaryFile(suffix=SUFFIXES[mode & 3]) as stored:
        stored.write(STORES[mode >> 4 & 7](data[2:]))
        stored.flush()
        stream, fields = picked(STREAMS, data)
        with suppress(Failure), TextFile(stored.name, None, fields.named, LONGEST_LINE) as file:
            if mode & 128:
                source = MessageFile(file, None, LIMITS)
                source.settle(InputConfig(topic="#"), (), str)
            else:
                source, stream = fields.prepare(file, None, ORDERS[mode >> 2 & 3], str)
            _check_rows(source, stream.period, len(data))


def _check_rows(source, period, size):
    assert source.description()
    for number, row in source.messages(period, last_time=True):
        assert 0 < number <= size
        assert row is None or isinstance(row, Message | Rejected)
        if isinstance(row, Message):
            assert abs(row.arrival) < 1e12


def mutate(data, rng):
    """Move, copy, drop or cut a line, or take one from another file."""
    lines = data[2:].split(b"\n")
    at = rng.randrange(len(lines))
    line = lines.pop(at) if rng.random() < 0.6 else lines[at]
    other = rng.choice(rng.choice(SEEDS)[2:].split(b"\n"))
    cut = line[: rng.randint(0, len(line))]
    changed = line.replace(rng.choice(WORDS), rng.choice(WORDS))
    to = rng.choice([at, rng.randint(0, len(lines))])
    lines[to:to] = rng.choice([[], [line], [other], [cut], [changed], [changed]])
    return data[:1] + (data[1:2] if rng.random() < 0.7 else rng.randbytes(1)) + b"\n".join(lines)
