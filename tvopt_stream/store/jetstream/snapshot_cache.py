"""The owner's own copy of a partition's saved keys, so that an idle key comes back at once."""

import contextlib
import sqlite3
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

from tvopt_stream.engine.keys import Snapshot, SnapshotError

_SCHEMA = """
PRAGMA cache_size = -512;
PRAGMA journal_mode = OFF;
CREATE TABLE keys (
    id INTEGER PRIMARY KEY AUTOINCREMENT, key UNIQUE, k, last_seen, due_at, state
);
"""
_COLUMNS = "key, k, last_seen, due_at, state"


class SnapshotCache:
    """Safe from any thread. A row's id says when it was last put."""

    def __init__(self) -> None:
        # With no name, SQLite spills into a temporary file that not even a crash leaves behind.
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close).atexit = False
        self._lock = threading.Lock()
        with self._using() as database:
            database.executescript(_SCHEMA)

    def state_of(self, key: str) -> bytes | None:
        rows = self._rows("SELECT state FROM keys WHERE key = ?", key)
        return bytes(rows[0][0]) if rows else None

    def alarms(self) -> list[tuple[float, str]]:
        return self._rows("SELECT due_at, key FROM keys WHERE due_at NOT NULL")

    def last_id(self) -> int:
        return int(self._rows("SELECT coalesce(max(id), 0) FROM keys")[0][0])

    def put(self, snapshots: Iterable[Snapshot]) -> None:
        with self._using() as database, database:
            database.executemany(
                f"REPLACE INTO keys ({_COLUMNS}) VALUES (?, ?, ?, ?, ?)", snapshots
            )

    def since(self, row_id: int) -> Iterator[Snapshot]:
        """Nothing may be put until this ends."""
        with self._using() as database:
            cursor = database.execute(f"SELECT {_COLUMNS} FROM keys WHERE id > ?", (row_id,))
        while True:
            with self._using():
                row = cursor.fetchone()
            if row is None:
                return
            yield Snapshot._make(row)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._using() as database:
            return database.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                yield self._database
        except sqlite3.Error as error:
            raise SnapshotError(
                f"cannot keep keys in a temporary file: {error}; set TMPDIR to a folder with room"
            ) from None
