"""A file's rows in the order of their stamps, sorted on disk so that memory stays flat."""

import math
import pickle
import sqlite3
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import TypeVar

from tvopt_stream.errors import Failure
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.files.disorder import Disorder, TimedRow, find_disorder
from tvopt_stream.ingest.files.lines import FileEntry
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Rejected

Item = TypeVar("Item")

_ENDS = 200
_STRIDE = 37  # a prime, so that it meets every tag of a table that cycles through them


class RowTimes:
    """Finds the key, the time and the filled fields of rows, as the engine will."""

    def __init__(
        self, decoder: Decoder, fields: Collection[str], optional: Collection[str]
    ) -> None:
        self._decoder, self._fields, self._optional = decoder, fields, frozenset(optional)

    def seem_in_order(self, sample: Iterable[FileEntry]) -> bool:
        """A sample is enough, so a file in order is not decoded twice."""
        newest: dict[str, float] = {}
        for _, record, t in self._timed(sample):
            if record is not None:
                if t < newest.get(record.key, t):
                    return False
                if record.key in newest or len(newest) < 100 * _ENDS:
                    newest[record.key] = t
        return True

    def disorder(self, entries: Iterable[FileEntry]) -> Disorder | None:
        return find_disorder(self._readings(entries))

    def in_order(self, entries: Iterable[FileEntry], newest_first: bool) -> Iterator[FileEntry]:
        """Rows with one stamp keep their order, and a row with none stays beside the one above."""
        rows = (
            (t, -index if newest_first else index, _packed(entry))
            for index, (entry, _, t) in enumerate(self._timed(entries))
        )
        try:
            # With no name, SQLite keeps the database in a temporary file of this process alone.
            with closing(sqlite3.connect("")) as database:
                database.execute("CREATE TABLE rows (t REAL, place INTEGER, entry BLOB)")
                database.executemany("INSERT INTO rows VALUES (?, ?, ?)", rows)
                for (entry,) in database.execute("SELECT entry FROM rows ORDER BY t, place"):
                    yield _unpacked(entry)
        except sqlite3.Error as error:
            cause = f"cannot sort the rows in a temporary file: {error}; TMPDIR names its folder"
            raise Failure(cause) from None

    def arriving_when_stamped(self, entries: Iterable[FileEntry]) -> Iterator[FileEntry]:
        """For a join on the clock, which goes by arrivals. A late target does not turn it back."""
        now = None
        for entry, record, t in self._timed(entries):
            if record is not None and (now is None or t > now or not self._is_late_alone(record)):
                now = t
            number, row = entry
            has_arrival = now is not None and isinstance(row, bytes | dict)
            yield (number, Message(None, row, now or 0.0)) if has_arrival else entry

    def _is_late_alone(self, record: Record) -> bool:
        return self._optional.issuperset(self._filled(record))

    def _filled(self, record: Record) -> tuple[str, ...]:
        return tuple(name for name in self._fields if record.fields.get(name) is not None)

    def _readings(self, entries: Iterable[FileEntry]) -> Iterator[TimedRow]:
        for _, record, t in self._timed(entries):
            if record is not None:
                filled = self._filled(record)
                if filled or not self._fields:
                    yield TimedRow(record.key, t, filled, not self._optional.isdisjoint(filled))

    def _timed(
        self, entries: Iterable[FileEntry]
    ) -> Iterator[tuple[FileEntry, Record | None, float]]:
        t, step = -math.inf, 0.0
        for entry in entries:
            record = self._first_record(entry[1])
            if record is not None and (stamp := record.stamp) is not None:
                # In the hour that repeats in autumn, take the reading that follows on.
                other = record.other_stamp
                if other is not None and abs(other - t - step) < abs(stamp - t - step):
                    stamp = other
                t, step = stamp, stamp - t if stamp != t and t > -math.inf else step
            yield entry, record, t

    def _first_record(self, row: object) -> Record | None:
        if not isinstance(row, bytes | dict):
            return None  # a recording is in the order of arrival
        try:
            records = self._decoder.records(Message(None, row, 0.0))
        except Rejected:
            return None
        return next((r for r in records if isinstance(r, Record) and r.stamp is not None), None)


def _packed(entry: FileEntry) -> bytes:
    number, row = entry
    return pickle.dumps((number, [row.reason, row.cause] if isinstance(row, Rejected) else row))


def _unpacked(packed: bytes) -> FileEntry:
    number, row = pickle.loads(packed)  # written by this process a moment ago
    return number, Rejected(*row) if type(row) is list else row


def sampled(items: Iterable[Item]) -> Iterator[Item]:
    """The first and the last items, and some between them."""
    items = iter(items)
    yield from islice(items, _ENDS)
    last: deque[list[Item]] = deque()
    while chunk := list(islice(items, _STRIDE)):
        last.append(chunk)
        if len(last) > _ENDS // _STRIDE:
            yield last.popleft()[0]
    yield from chain.from_iterable(last)
