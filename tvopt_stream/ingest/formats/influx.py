"""InfluxDB line protocol: `measurement,tag=a field=1.5,count=2i 1772352000000000000`."""

import re
from typing import Any

from tvopt_stream.ingest.formats.base import Format, FormatState
from tvopt_stream.ingest.formats.json import trimmed
from tvopt_stream.ingest.formats.raw_record import RawRecord, RawRecords, check_batch
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import shown

_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_PAIR = re.compile(rf"({_NAME})=({_VALUE})")
_TAG = re.compile(rf"({_NAME})=({_NAME})")
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\ ,]|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+)"
    rf" ++(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<stamp>-?[0-9]{1,19}))?"
)
_NUMBER = re.compile(
    r"([-+]?[0-9]{1,19})[iu]|[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]+)?"
)
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


class InfluxFormat(Format):
    def records(self, message: Message, state: FormatState) -> RawRecords:
        assert isinstance(message.payload, bytes)
        try:
            return influx_records(trimmed(message.payload).decode())
        except UnicodeDecodeError:
            raise Rejected(Reason.MALFORMED, f"not UTF-8 text: {shown(message.payload)}") from None

    def count_values(self, payload: bytes) -> int:
        return count_influx(payload)


def count_influx(payload: bytes) -> int:
    return payload.count(b"\n") + payload.count(b"=")


def is_influx(text: str) -> bool:
    return _LINE.fullmatch(next(iter(_lines(text)), "")) is not None


def influx_records(text: str) -> RawRecords:
    """One record a line, with `measurement`, the tags and the fields side by side."""
    lines = _lines(text)
    if not lines:
        raise Rejected(Reason.NO_READING, "the payload holds no line")
    check_batch(lines)
    return [_record(line) for line in lines]


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]


def _record(line: str) -> RawRecord | Rejected:
    found = _LINE.fullmatch(line)
    if found is None:
        return Rejected(Reason.MALFORMED, f"not Influx line protocol: {shown(line)}")
    document: dict[str, Any] = {"measurement": _unescaped(found["measurement"])}
    for name, value in _TAG.findall(found["tags"]):
        document[_unescaped(name)] = _unescaped(value)
    for name, value in _PAIR.findall(found["fields"]):
        document[_unescaped(name)] = _value(value)
    return RawRecord(document, None if found["stamp"] is None else int(found["stamp"]))


def _value(text: str) -> Any:
    if text[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if number := _NUMBER.fullmatch(text):
        return float(number[1] or text)
    return _BOOLEANS.get(text.lower(), text)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text) if "\\" in text else text
