"""What a payload is split into."""

from collections.abc import Sized
from typing import Any, NamedTuple

from tvopt_stream.ingest.rejection import Reason, Rejected

_MOST_RECORDS = 100_000
_MOST_SHARED_BYTES = 2**26


class RawRecord(NamedTuple):
    document: Any
    stamp: float | None = None
    """The time that the format itself gives, as a number of unknown unit."""
    offset: float | None = None
    """Or seconds from the arrival."""


def check_batch(records: Sized, shared_bytes: int = 0) -> None:
    """What the records share is copied into each, so a small payload could become a huge one."""
    if len(records) > _MOST_RECORDS:
        raise Rejected(Reason.TOO_LARGE, f"a batch may hold at most {_MOST_RECORDS} records")
    if len(records) * shared_bytes > _MOST_SHARED_BYTES:
        raise Rejected(Reason.TOO_LARGE, "the fields that the batch's records share are too large")
