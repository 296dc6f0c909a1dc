"""Files of one payload a line, and recordings as `mosquitto_sub -F %j` or `%J` writes them."""

import json
import math
from collections.abc import Iterator
from datetime import UTC
from itertools import chain, islice
from typing import Any

import orjson

from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.formats.influx import is_influx
from tvopt_stream.ingest.formats.senml import is_senml
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.time.dates import read_moment
from tvopt_stream.ingest.time.reader import LARGEST_SECONDS
from tvopt_stream.ingest.values import ValueParser, shown

Entry = tuple[int, Any]
"""A line's number, and its payload, `Message` or `Rejected`; None for an empty one."""

_LINE_SUFFIXES = {".jsonl", ".ndjson", ".json", ".lp"}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_RECORDED = {"tst", "topic", "qos", "retain", "payloadlen", "mid", "properties", "payload"}
_OPENINGS = ("{", "[", "[{")
_LOOK_AHEAD = 20


def holds_payloads(file: TextFile) -> bool:
    """Or else it is a table. A pipe of good payloads is known by its first line."""
    if {*file.suffixes} & (_LINE_SUFFIXES | _TABLE_SUFFIXES):
        return bool({*file.suffixes} & _LINE_SUFFIXES)
    lines = (line.text.strip() for line in islice(file.first_lines(), _LOOK_AHEAD))
    first = next(lines, "")
    is_bare = bool(first) and "," not in first and ValueParser().spells_a_value(first)
    if is_bare or first in _OPENINGS or is_influx(first):
        return True
    return any(text[:1] in ("{", "[") and _parsed(text) for text in chain([first], lines))


def payload_entries(file: TextFile, largest: int, *, last_time: bool) -> Iterator[Entry]:
    if (payloads := _of_one_document(file, largest)) is not None:
        yield from enumerate(payloads, 1)
        return
    for number, line in file.lines(last_time=last_time):
        if isinstance(line, Rejected):
            yield number, line
        elif not line.strip():
            yield number, None
        else:
            recorded = _recorded(line) if '"topic"' in line else None
            yield number, recorded or file.legible(line).encode()


def _of_one_document(file: TextFile, largest: int) -> list[bytes] | None:
    """The payloads of a file that is one indented JSON value: itself, or its list of records."""
    first = next(file.first_lines(), None)
    if first is None or first.text.strip() not in _OPENINGS or (file.size or 0) > largest:
        return None
    text = bytearray()
    for line in file.first_lines():
        text += line.text.encode() + b"\n"
        if len(text) > largest:
            return None
    document = _parsed(text.decode())
    records = document if isinstance(document, list) else []
    if records and all(isinstance(record, dict) for record in records) and not is_senml(records):
        return [json.dumps(record).encode() for record in records]
    return None if document is None else [bytes(text)]


def _recorded(line: str) -> Message | Rejected | None:
    entry = _parsed(line)
    if not (isinstance(entry, dict) and {"topic", "payload"} <= entry.keys()):
        return None
    if "tst" not in entry and not entry.keys() <= _RECORDED:
        return None
    # Written by hand, a recording may leave the arrival out; the row's number then stands in.
    topic, payload, arrival = entry["topic"], entry["payload"], entry.get("tst", math.nan)
    if isinstance(arrival, str) and (moment := read_moment(arrival).get(None)):
        arrival = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if type(arrival) not in (int, float) or abs(arrival) > LARGEST_SECONDS:
        return Rejected(Reason.BAD_TIME, f"tst is {shown(arrival)}, which is not a time")
    try:
        topic.encode()
        if not isinstance(payload, str):
            payload = "" if payload is None else json.dumps(payload)
        content = payload.encode(errors="surrogateescape")
    except (AttributeError, UnicodeError, RecursionError):
        return Rejected(Reason.MALFORMED, "a recording's topic and payload must be text")
    return Message(topic, content, float(arrival), bool(entry.get("retain")))


def _parsed(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(text)  # takes NaN, and a payload's bytes that are not UTF-8
    except (ValueError, RecursionError):
        return None
