"""One set of readings out of a message."""

from dataclasses import dataclass

from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.message import Message


@dataclass(slots=True)
class Record:
    key: str
    fields: Fields
    message: Message
    digest: bytes
    """Of the content, to know a repeat by."""
    stamp: float | None
    """Seconds, as the record states them; None if only its arrival dates it."""
    other_stamp: float | None = None
    """A second way to read the stamp: month first, or the repeat of an hour in autumn."""
    source: str = ""
    """The topic filter that it came by."""
    historical: bool = False
    """The device says that it is from a backlog, so an old stamp is no restart of its clock."""
