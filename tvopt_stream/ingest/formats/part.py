"""What a payload is split into."""

from typing import Any, NamedTuple


class Part(NamedTuple):
    document: Any
    stamp: float | None = None
    """The time that the format itself gives, as a number of unknown unit."""
    offset: float | None = None
    """Or seconds from the arrival."""
