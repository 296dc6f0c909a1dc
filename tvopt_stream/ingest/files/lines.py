"""Files of payloads: one a line, JSON that spans lines, or a recording."""

import json
from collections.abc import Iterator
from enum import StrEnum
from itertools import chain, islice
from typing import Any

from tvopt_stream.ingest.files.documents import documents, is_array_of_objects, parsed
from tvopt_stream.ingest.files.recordings import json_recording, verbose_recording
from tvopt_stream.ingest.files.text import Lines, TextFile
from tvopt_stream.ingest.formats.influx import is_influx
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.values import ValueParser

FileEntry = tuple[int, Any]
"""A line's number, and its payload, row, `Message` or `Rejected`; None for an empty one."""

_LINE_SUFFIXES = {".jsonl", ".ndjson", ".json", ".lp"}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_COMMENTS = ("#", "//", "```")
_LOOK_AHEAD = 20


class LineForm(StrEnum):
    LINES = "one payload a line"
    DOCUMENTS = "JSON that spans lines"
    VERBOSE = "a topic and a payload on each line"


def payload_form(file: TextFile, has_format: bool) -> LineForm | None:
    """None for a table. A pipe of good payloads is known by its first line."""
    if {*file.suffixes} & _TABLE_SUFFIXES:
        return None
    lines = (line.text.rstrip() for line in islice(file.first_lines(), _LOOK_AHEAD))
    first = next(lines, "").strip()
    if _opens_a_value(file):
        return LineForm.DOCUMENTS
    is_bare = bool(first) and "," not in first and ValueParser().spells_a_value(first)
    if is_bare or is_influx(first):
        return LineForm.LINES
    all_have_topics, any_value = True, False
    for text in map(str.strip, chain([first], lines)):
        if text[:1] in ("{", "[") and parsed(text):
            return LineForm.LINES
        message = verbose_recording(text)
        all_have_topics &= isinstance(message, Message)
        if all_have_topics and isinstance(message, Message):
            payload = text.partition(f"{message.topic} ")[2]
            if isinstance(parsed(payload), dict):
                return LineForm.VERBOSE
            any_value |= ValueParser().spells_a_value(payload)
    if all_have_topics and any_value:
        return LineForm.VERBOSE
    return LineForm.LINES if has_format or {*file.suffixes} & _LINE_SUFFIXES else None


def _opens_a_value(file: TextFile) -> bool:
    """Whether JSON starts, below any comments, and goes on: a payload may also be cut short."""
    lines = (line.text for line in islice(file.first_lines(), _LOOK_AHEAD))
    first = next((text.strip() for text in lines if not text.startswith(_COMMENTS)), "")
    if not (first.startswith(("{", "[")) and first.endswith((",", "{", "["))):
        return False
    if first.startswith("["):
        return first.lstrip("[ ")[:1] in ("", "{")  # and not a header such as [s],[kW],
    return first == "{" or next(lines, "")[:1] in (" ", "\t", '"')


def payload_entries(
    lines: Lines, file: TextFile, form: LineForm, largest: int
) -> Iterator[FileEntry]:
    """`lines` are those of `file`: all, or a sample if each stands alone."""
    if form is LineForm.DOCUMENTS:
        for number, payload in documents(file.all_legible(lines), largest):
            text = payload.decode() if isinstance(payload, bytes) else ""
            yield number, ('"topic"' in text and json_recording(text)) or payload
        return
    is_verbose = form is LineForm.VERBOSE
    for number, line in lines:
        if not isinstance(line, str):
            yield number, line
        elif not line or line.isspace():
            yield number, None
        elif is_verbose:
            yield number, verbose_recording(file.legible(line))
        elif '"topic"' in line and (recorded := json_recording(line)):
            yield number, recorded
        else:
            yield number, file.legible(line).encode()


def records_apart(payload: bytes, batch: str | None) -> list[bytes]:
    """A payload's records as payloads of their own, so that they can be sorted."""
    value = parsed(payload.decode(errors="replace"))
    if batch is None and is_array_of_objects(value):
        return [json.dumps(record).encode() for record in value]
    if batch and isinstance(value, dict) and is_array_of_objects(value.get(batch)):
        return [json.dumps(value | {batch: [record]}).encode() for record in value[batch]]
    return [payload]
