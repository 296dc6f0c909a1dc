"""JSON, with the NaN and Infinity that Python and many firmwares write."""

import codecs
import json
import math
import re
from typing import Any

import numpy as np
import orjson

from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.formats.base import Format
from tvopt_stream.ingest.formats.counting import too_many_values
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import shown

_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?'
_STRINGS = re.compile(_STRING, re.DOTALL)
_C_LITERALS = re.compile(rb"(%b)|-?\b(?:nan|inf)\b" % _STRING, re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NOT_BRACKETS_OR_QUOTES = _NOT_BRACKETS.replace(b'"', b"")
_BACKSLASH = ord("\\")
_LEVELS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # +1 and -1 as int8


class JsonFormat(Format):
    def decode(self, payload: bytes) -> Any:
        check_nesting(payload, self.context.limits.nesting)
        try:
            return orjson.loads(payload)
        except orjson.JSONDecodeError:
            payload = trimmed(payload)
        return parse_leniently(payload, self.context.limits) if payload else None

    def count_values(self, payload: bytes) -> int:
        """The strict parser builds numbers quickly, and in at most 16 times their bytes."""
        return payload.count(b"[") + payload.count(b"{") + payload.count(b'"') // 2


def trimmed(payload: bytes) -> bytes:
    """Without a byte order mark, and the closing zero that firmware in C may send along."""
    return payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()


def check_nesting(payload: bytes, limit: int) -> None:
    # Few brackets cannot nest deeply. `replace` counts them several times faster than `count`.
    if len(payload) - len(payload.replace(b"[", b"").replace(b"{", b"")) <= limit:
        return
    if _BACKSLASH not in payload:  # then quotes pair up, and the pattern has little left to read
        payload = payload.translate(None, _NOT_BRACKETS_OR_QUOTES)
    steps = _STRINGS.sub(b"", payload).translate(_LEVELS, _NOT_BRACKETS)
    if np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max(initial=0) > limit:
        raise too_deep(limit)


def too_deep(limit: int) -> Rejected:
    return Rejected(Reason.TOO_DEEP, f"the payload nests deeper than limits.nesting = {limit}")


def parse_leniently(payload: bytes, limits: Limits) -> Any:
    """Parse what the strict parser refused. Its nesting must be checked already."""
    if len(payload) > limits.values and payload.count(b",") >= limits.values:
        raise too_many_values(limits)
    spelt = _C_LITERALS.sub(lambda found: found[1] or b"NaN", payload)
    try:
        document = json.loads(spelt.decode(), parse_float=_finite, parse_int=_integer)
        orjson.dumps(document)  # refuses half a surrogate pair, which no topic or log can hold
    except (ValueError, TypeError) as error:
        raise Rejected(Reason.MALFORMED, f"not valid JSON: {error}") from None
    return document


def _finite(text: str) -> float:
    number = float(text)
    if math.isinf(number):
        raise Rejected(Reason.NOT_FINITE, f"the number {shown(text)} is too large for a double")
    return number


def _integer(text: str) -> int | float:
    number = _finite(text)
    return int(text) if abs(number) < 2**63 else number
