"""Counting a large payload's values before any is built.

One byte can become an object of a hundred, and the libraries that build them let no other thread
run meanwhile. These scans take no memory, and give way to other threads. They stop past `most`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.rejection import Reason, Rejected


def too_many_values(limits: Limits) -> Rejected:
    cause = f"the payload holds more than limits.values = {limits.values} values"
    return Rejected(Reason.TOO_LARGE, cause)


class Head(NamedTuple):
    """What follows the first byte of a value in MessagePack or CBOR."""

    fixed: int = 0
    """Bytes to pass over."""
    length_bytes: int = 0
    """Bytes that tell how many more to pass over."""


def _msgpack_head(byte: int) -> Head:
    if 0xA0 <= byte < 0xC0:  # a short text
        return Head(byte - 0xA0)
    for first, last, head in (
        (0xC4, 0xC6, lambda size: Head(0, size)),  # bytes
        (0xC7, 0xC9, lambda size: Head(1, size)),  # extensions
        (0xCA, 0xCB, lambda size: Head(4 * size)),  # floats
        (0xCC, 0xCF, Head),  # unsigned integers
        (0xD0, 0xD3, Head),  # signed ones
        (0xD4, 0xD8, lambda size: Head(1 + size)),  # short extensions
        (0xD9, 0xDB, lambda size: Head(0, size)),  # texts
        (0xDC, 0xDD, lambda size: Head(2 * size)),  # lists
        (0xDE, 0xDF, lambda size: Head(2 * size)),  # maps
    ):
        if first <= byte <= last:
            return head(2 ** (byte - first))
    return Head()


def _cbor_head(byte: int) -> Head:
    is_text_or_bytes, argument = byte >> 5 in (2, 3), byte & 31
    size = 2 ** (argument - 24) if 24 <= argument < 28 else 0
    return Head(argument * (argument < 24), size) if is_text_or_bytes else Head(size)


MSGPACK_HEADS = [_msgpack_head(byte) for byte in range(256)]
CBOR_HEADS = [_cbor_head(byte) for byte in range(256)]


def count_heads(payload: bytes, heads: Sequence[Head], most: int) -> int:
    """In both formats, a list's values simply follow its head."""
    at = count = 0
    while at < len(payload) and count <= most:
        fixed, length_bytes = heads[payload[at]]
        at, count = at + 1, count + 1
        if length_bytes:
            start = at + length_bytes
            at = start + int.from_bytes(payload[at:start])
            if payload[start : start + 1] == b"[":  # a field may hold a list as JSON text
                count += payload.count(b",", start, at)
        at += fixed
    return count


Nesting = Mapping[str, Mapping[int, str]]
"""For each protobuf message, the numbers of its fields that are messages, with their types."""


def count_fields(payload: bytes, nesting: Nesting, root: str, most: int) -> int:
    """The fields of a protobuf message, and of all that it holds."""
    at = count = 0
    inside = [(len(payload), root)]
    while at < len(payload) and count <= most:
        while at >= inside[-1][0]:
            inside.pop()
        tag, at = _varint(payload, at)
        count += 1
        if tag & 7 == 0:
            _, at = _varint(payload, at)
        elif tag & 7 == 2:
            length, at = _varint(payload, at)
            if inner := nesting[inside[-1][1]].get(tag >> 3):
                inside.append((min(at + length, inside[-1][0]), inner))
            else:
                at += length
        else:
            at += {1: 8, 5: 4}.get(tag & 7, 0)
        at = min(at, inside[-1][0])  # a broken part must not hide what follows it
    return count


def _varint(payload: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(payload[at : at + 10]):
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, at + place + 1
    return 0, len(payload)  # the parser will refuse it here
