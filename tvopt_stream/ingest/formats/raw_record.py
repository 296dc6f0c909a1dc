"""What a payload is split into."""

from collections.abc import Mapping, Sized
from typing import Any, NamedTuple

from tvopt_stream.ingest.rejection import Reason, Rejected

_MOST_RECORDS = 100_000
_MOST_SHARED_BYTES = 2**26


class RawRecord(NamedTuple):
    """One set of readings as its format gives it, before the config picks its key and time."""

    document: Any
    """What JSON could hold, and NaN."""
    stamp: float | None = None
    """The time that the format itself gives, as a number of unknown unit."""
    offset: float | None = None
    """Or seconds from the arrival."""
    device: str | None = None
    """Is appended to the topic's key."""
    units: Mapping[str, str] | None = None
    """By field, where the format states units apart from the values."""
    reset: str | None = None
    """Why the key's held values are no longer valid, if they are not."""
    historical: bool = False
    """The sender says that these are not its current values."""


RawRecords = list[RawRecord | Rejected]
"""A record that fails takes its place in the list, and does not affect the others."""


def check_batch(records: Sized, shared_bytes: int = 0) -> None:
    """Refuse a batch that would swell, since what its records share is copied into each."""
    if len(records) > _MOST_RECORDS:
        raise Rejected(Reason.TOO_LARGE, f"a batch may hold at most {_MOST_RECORDS} records")
    if len(records) * shared_bytes > _MOST_SHARED_BYTES:
        raise Rejected(Reason.TOO_LARGE, "the fields that the batch's records share are too large")
