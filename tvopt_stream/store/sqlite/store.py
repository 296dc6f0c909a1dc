"""The queries on a state file."""

import contextlib
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, MutableSequence, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast

from tvopt_stream.codec import seal, unseal
from tvopt_stream.config.state import StateConfig
from tvopt_stream.engine.snapshots import QuarantinedState, Snapshot, SnapshotBatch
from tvopt_stream.store.sqlite import database
from tvopt_stream.store.sqlite.records import Checkpoint, Commit, Page

_SNAPSHOT = "SELECT key, k, last_seen, due_at, state FROM keys WHERE stream = ?"
_DELETE = "DELETE FROM keys WHERE stream = ? AND key = ?"
_SET_ASIDE = "SELECT id, stream, key, at, reason, state FROM set_aside"


class AsideRow(NamedTuple):
    id: int
    stream: str
    key: str
    at: float
    reason: str
    state: bytes


class StateReader:
    """Reads a state file. Safe from any thread, and never kept waiting by a commit."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._reader = connection
        self._read_lock = threading.Lock()

    def client_id(self) -> str:
        return str(self._rows("SELECT value FROM meta WHERE name = 'client_id'")[0][0])

    def streams(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT stream FROM streams ORDER BY stream")]

    def checkpoint(self, stream: str) -> Checkpoint:
        rows = self._rows("SELECT checkpoint FROM streams WHERE stream = ?", stream)
        return Checkpoint.from_plain(self._unseal(rows[0][0])) if rows else Checkpoint()

    def pages(self, stream: str) -> list[Page]:
        rows = self._rows("SELECT page FROM journal WHERE stream = ? ORDER BY id", stream)
        return [Page.from_plain(self._unseal(page)) for (page,) in rows]

    def state_of(self, stream: str, key: str) -> bytes | None:
        rows = self._rows("SELECT state FROM keys WHERE stream = ? AND key = ?", stream, key)
        return bytes(rows[0][0]) if rows else None

    def snapshots(self, stream: str) -> Iterator[Snapshot]:
        """Every key of a stream, in order of name and a few at a time."""
        rows = self._rows(f"{_SNAPSHOT} ORDER BY key LIMIT 100", stream)
        while rows:
            yield from map(Snapshot._make, rows)
            rows = self._rows(
                f"{_SNAPSHOT} AND key > ? ORDER BY key LIMIT 100", stream, rows[-1][0]
            )

    def alarms(self, stream: str) -> list[tuple[float, str]]:
        return self._rows(
            "SELECT due_at, key FROM keys WHERE stream = ? AND due_at NOT NULL", stream
        )

    def set_aside(self) -> Iterator[AsideRow]:
        last = 0
        while rows := self._rows(f"{_SET_ASIDE} WHERE id > ? ORDER BY id LIMIT 100", last):
            yield from map(AsideRow._make, rows)
            last = rows[-1][0]

    def stop_reading(self) -> None:
        """Wait for the query of a thread that was given up on, and let it make no more."""
        with self._read_lock:
            self._reader.close()

    def _rows(self, query: str, *values: object) -> list[Any]:
        try:
            with self._read_lock:
                return self._reader.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise database.explained(self.path, error) from None

    def _unseal(self, sealed: bytes) -> Any:
        try:
            return unseal(sealed)
        except ValueError as error:
            raise database.corrupt(self.path, f"a page of the journal: {error}") from None


class Store(StateReader):
    """Reads and writes a state file. Writes come from one thread at a time."""

    def __init__(self, path: Path, reader: sqlite3.Connection, writer: sqlite3.Connection) -> None:
        super().__init__(path, reader)
        self._writer = writer
        self._marks: memoryview | None = None

    def under_way(self, stream: str) -> MutableSequence[int]:
        """Two numbers of the stream that outlast the process, and cost no system call to set."""
        self._marks = self._marks or database.map_marks(self.path)
        # Streams that share a place cost at worst a needless trial, or a second crash.
        at = zlib.crc32(stream.encode()) % (len(self._marks) // 2) * 2
        return cast(MutableSequence[int], self._marks[at : at + 2])

    def commit(
        self, commits: Sequence[Commit], before_disk: Callable[[], None] = lambda: None
    ) -> None:
        """All of them or none, and durable on return.

        After `before_disk` is called, the rest is one call of SQLite's, which needs no GIL.
        """
        with self._transaction():
            for stream, page, checkpoint, quarantined in commits:
                if quarantined:
                    self._write_aside(stream, quarantined)
                if page is not None:
                    self._write_page(stream, page)
                if checkpoint is not None:
                    self._write_checkpoint(stream, *checkpoint)
            before_disk()

    def reset(self, stream: str, keys: Iterable[str]) -> None:
        with self._transaction():
            for key in keys:
                self._move_aside(stream, key, "reset by hand")

    def replace(
        self, stream: str, snapshots: Iterable[Snapshot], reason: str, restored: int | None = None
    ) -> int:
        """Store keys, and say how many were set aside for them. `restored` is their row, if any."""
        replaced = 0
        with self._transaction():
            for snapshot in snapshots:
                replaced += self._move_aside(stream, snapshot.key, reason)
                self._write_snapshots(stream, [snapshot])
            self._writer.execute("DELETE FROM set_aside WHERE id = ?", (restored,))
        return replaced

    def delete(self, stream: str, keys: Iterable[str]) -> None:
        with self._transaction():
            self._writer.executemany(_DELETE, ((stream, key) for key in keys))

    def delete_set_aside(self, row_ids: Iterable[int]) -> None:
        with self._transaction():
            self._writer.executemany("DELETE FROM set_aside WHERE id = ?", zip(row_ids))

    def shrink(self) -> None:
        """Give the room of deleted rows back to the disk."""
        with database.explaining(self.path):
            self._writer.execute("VACUUM")
            self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _move_aside(self, stream: str, key: str, reason: str) -> int:
        self._writer.execute(
            "INSERT INTO set_aside (stream, key, at, reason, state) "
            "SELECT stream, key, ?, ?, state FROM keys WHERE stream = ? AND key = ?",
            (time.time(), reason, stream, key),
        )
        return self._writer.execute(_DELETE, (stream, key)).rowcount

    def _write_page(self, stream: str, page: Page) -> None:
        self._writer.execute(
            "INSERT INTO journal (stream, last, page) VALUES (?, ?, ?)",
            (stream, page.last, seal(page.to_plain())),
        )

    def _write_aside(self, stream: str, records: Iterable[QuarantinedState]) -> None:
        self._writer.executemany(
            "INSERT INTO set_aside (stream, at, key, reason, state) VALUES (?, ?, ?, ?, ?)",
            [(stream, time.time(), *record) for record in records],
        )

    def _write_checkpoint(self, stream: str, checkpoint: Checkpoint, batch: SnapshotBatch) -> None:
        self._write_aside(stream, batch.quarantined)
        self._write_snapshots(stream, batch)
        sealed = seal(checkpoint.to_plain())
        self._writer.execute("REPLACE INTO streams VALUES (?, ?)", (stream, sealed))
        self._writer.execute(
            "DELETE FROM journal WHERE stream = ? AND last <= ?", (stream, checkpoint.position)
        )

    def _write_snapshots(self, stream: str, snapshots: Iterable[Snapshot]) -> None:
        self._writer.executemany(
            "REPLACE INTO keys VALUES (?, ?, ?, ?, ?, ?)",
            ((stream, *snapshot) for snapshot in snapshots),
        )

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            raise database.explained(self.path, error) from None


@contextlib.contextmanager
def open_store(config: StateConfig) -> Iterator[Store]:
    """With no path the file is a temporary one: idle keys still need a place to go."""
    with contextlib.ExitStack() as stack:
        path, sync = config.path, str(config.sync)
        if path is None:
            path, sync = Path(stack.enter_context(TemporaryDirectory())) / "state.db", "off"
        with database.explaining(path):
            stack.callback(database.lock(path).close)
            writer = stack.enter_context(contextlib.closing(database.open_for_writing(path, sync)))
            reader = stack.enter_context(contextlib.closing(database.open_for_reading(path)))
        if config.path is not None:
            database.keep_temporary_files_beside(writer, path)
        store = Store(path, reader, writer)
        stack.callback(store.stop_reading)
        yield store


@contextlib.contextmanager
def read_store(path: Path) -> Iterator[StateReader]:
    """The file as of one moment, even while a daemon writes to it."""
    with database.explaining(path), contextlib.closing(database.open_for_reading(path)) as reader:
        reader.execute("BEGIN")
        yield StateReader(path, reader)


def back_up(path: Path, copy: Path) -> None:
    """Copy the file as of one moment, even while a daemon writes to it. No part copy is left."""
    with database.explaining(path), contextlib.closing(database.open_for_reading(path)) as reader:
        try:
            with TemporaryDirectory(prefix=".tvopt-", dir=copy.parent) as folder:
                whole = Path(folder).absolute() / "state.db"
                reader.execute("VACUUM INTO ?", (str(whole),))
                with whole.open("r+b") as file:
                    os.fsync(file.fileno())
                whole.chmod(path.stat().st_mode & 0o666 | 0o600)
                whole.replace(copy)
        except (OSError, sqlite3.OperationalError) as error:
            cause = getattr(error, "strerror", error)
            raise database.StateError(f"cannot write the backup {copy}: {cause}") from None
