"""JSON that spans lines: one indented value, several in a row as `jq` prints them, or a list."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from tvopt_stream.ingest.formats.json import check_nesting
from tvopt_stream.ingest.formats.senml import is_senml
from tvopt_stream.ingest.rejection import Reason, Rejected

_STRINGS = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+("?)')
"""Also one that is never closed, or the search would start again at each quotation mark in it."""
_DEEPEST = 300
"""Above any `limits.nesting`, and within what `json` can write out again."""
_LIST_HELD = 2**20
"""A list of records that is longer than this is passed on record by record, as it is read."""


def parsed(text: str) -> Any:
    """The JSON value, or None."""
    try:
        check_nesting(text.encode(errors="replace"), _DEEPEST)
        return orjson.loads(text)
    except Rejected:
        return None
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(text)  # takes NaN, and a payload's bytes that are not UTF-8
    except ValueError:
        return None


def documents(
    lines: Iterable[tuple[int, str | Rejected]], largest: int
) -> Iterator[tuple[int, bytes | Rejected]]:
    """Each value with the number of its first line. A list of records gives each of them."""
    parts: list[tuple[int, list[str]]] = []  # the value so far, cut after each entry of a list
    depth = size = 0
    is_cut, is_list, is_streamed = True, False, False
    for number, line in lines:
        if isinstance(line, Rejected):
            yield number, line
            continue
        if not (line := line.strip()):
            continue
        if not depth:
            is_list, is_streamed = line.startswith("["), False
        bare = _STRINGS.sub(lambda string: "" if string[1] else string[0], line)
        depth += bare.count("{") + bare.count("[") - bare.count("}") - bare.count("]")
        size += len(line)
        if is_cut:
            parts.append((number, []))
        if size <= largest + _LIST_HELD:
            parts[-1][1].append(line)
        is_cut = is_list and depth == 1
        is_streamed |= is_cut and size > _LIST_HELD and line.endswith("},")
        if depth <= 0 or (is_cut and is_streamed):
            if size > largest + _LIST_HELD:
                cause = "the JSON value is past limits.payload_bytes; `jq -c` can split it"
                yield parts[0][0], Rejected(Reason.TOO_LARGE, cause)
            else:
                yield from _records(parts) if is_streamed else _whole(parts)
            parts, depth, size, is_cut = [], max(depth, 0), 0, True
    if parts:
        yield from _records(parts) if is_list else _whole(parts)


def _whole(parts: list[tuple[int, list[str]]]) -> Iterable[tuple[int, bytes]]:
    text = "\n".join(line for _, lines in parts for line in lines)
    if (value := parsed(text)) is None and len(parts) > 2:
        return _records(parts)  # one damaged record of a list costs itself alone
    if not is_array_of_objects(value):
        return [(parts[0][0], text.encode())]
    if all(parsed(_as_list(lines)) is not None for _, lines in parts):
        return _records(parts)
    return [(parts[0][0], json.dumps(record).encode()) for record in value]


def _records(parts: list[tuple[int, list[str]]]) -> Iterator[tuple[int, bytes]]:
    for number, lines in parts:
        if (records := parsed(text := _as_list(lines))) is None:
            yield number, text.encode()  # the decoder says what is wrong with it
        for record in records or ():
            yield number, json.dumps(record).encode()


def _as_list(lines: list[str]) -> str:
    return "[" + "\n".join(lines).removeprefix("[").removesuffix("]").strip(", \n") + "]"


def is_array_of_objects(value: Any) -> bool:
    is_list = isinstance(value, list) and bool(value)
    return is_list and all(isinstance(each, dict) for each in value) and not is_senml(value)
