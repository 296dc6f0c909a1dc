"""What a transport or a file hands to the engine."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Message(NamedTuple):
    """An MQTT message, or a line or row of a file."""

    topic: str | None
    """None for a line or row of a file that carries no topics."""
    payload: bytes | Mapping[str, Any]
    """The bytes as sent, or a table's row."""
    arrival: float
    retained: bool = False
    queued: float = 0.0
    """The longest that it can have waited at the broker. Measured only for set points."""
