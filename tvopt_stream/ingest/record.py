"""One set of readings out of a message."""

from dataclasses import dataclass

from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.message import Message


@dataclass(slots=True)
class Record:
    key: str
    fields: Fields
    message: Message
    digest: int
    stamp: float | None
    """Seconds, as the record states them; None if only its arrival dates it."""
    other_stamp: float | None = None
    """A second way to read the stamp: month first, or the repeat of an hour in autumn."""
    source: int = 0
    """Which of the stream's topic filters it came by."""
