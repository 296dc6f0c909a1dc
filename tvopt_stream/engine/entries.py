"""What a stream's log holds: messages and clock events, each at a position."""

from collections.abc import Sequence
from typing import Any, Self

from tvopt_stream.ingest.message import Message

Entry = tuple[int, Message]
"""A position in the stream's log, and what is there."""


class ClockEvent(Message):
    """An entry that only says what time it is, for joins that run on the clock."""

    __slots__ = ()

    @classmethod
    def at(cls, now: float, queued: float = 0.0) -> Self:
        return cls(None, b"", now, queued=queued)


def payload_bytes(entries: Sequence[Entry]) -> int:
    return sum([len(message.payload) for _, message in entries])


def to_stored(record: tuple[Any, ...]) -> tuple[Any, ...]:
    """A record without its last field if that is unset, which is how format 1 first had it.

    Only a stream with set points sets such a field, so releases can share a cluster.
    """
    return record if record[-1] else record[:-1]


def from_stored(fields: Sequence[Any]) -> Message:
    """A log stores a clock event as a message without a topic."""
    return ClockEvent(*fields) if fields[0] is None else Message(*fields)
