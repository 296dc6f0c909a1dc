"""The queries on a state file."""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from tvopt_stream.codec import seal, unseal
from tvopt_stream.config.state import StateConfig
from tvopt_stream.engine.keys import Snapshot, SnapshotBatch
from tvopt_stream.store.sqlite import database
from tvopt_stream.store.sqlite.journal import Checkpoint, Commit, Page

_SNAPSHOT = "SELECT key, k, last_seen, due_at, state FROM keys WHERE stream = ?"
_SET_ASIDE = "SELECT id, stream, key, at, reason, state FROM set_aside"


class AsideRow(NamedTuple):
    id: int
    stream: str
    key: str
    at: float
    reason: str
    state: bytes


class StateReader:
    """Safe from any thread, and never kept waiting by a commit."""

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
    """Writes come from one thread at a time."""

    def __init__(self, path: Path, reader: sqlite3.Connection, writer: sqlite3.Connection) -> None:
        super().__init__(path, reader)
        self._writer = writer

    def commit(self, commits: Sequence[Commit]) -> None:
        """All of them or none, and durable on return."""
        with self._transaction():
            for stream, page, checkpoint in commits:
                if page is not None:
                    self._writer.execute(
                        "INSERT INTO journal (stream, last, page) VALUES (?, ?, ?)",
                        (stream, page.last, seal(page)),
                    )
                if checkpoint is not None:
                    self._write_checkpoint(stream, *checkpoint)

    def reset(self, stream: str, keys: Iterable[str]) -> None:
        with self._transaction():
            for key in keys:
                self._move_aside(stream, key, "reset by hand")

    def put_back(self, row_id: int, stream: str, snapshot: Snapshot) -> None:
        """Swap a key's state for one that was set aside."""
        with self._transaction():
            self._move_aside(stream, snapshot.key, "replaced by hand")
            self._write_snapshots(stream, [snapshot])
            self._writer.execute("DELETE FROM set_aside WHERE id = ?", (row_id,))

    def _move_aside(self, stream: str, key: str, reason: str) -> None:
        self._writer.execute(
            "INSERT INTO set_aside (stream, key, at, reason, state) "
            "SELECT stream, key, ?, ?, state FROM keys WHERE stream = ? AND key = ?",
            (time.time(), reason, stream, key),
        )
        self._writer.execute("DELETE FROM keys WHERE stream = ? AND key = ?", (stream, key))

    def _write_checkpoint(self, stream: str, checkpoint: Checkpoint, cut: SnapshotBatch) -> None:
        self._writer.executemany(
            "INSERT INTO set_aside (stream, at, key, reason, state) VALUES (?, ?, ?, ?, ?)",
            [(stream, time.time(), *aside) for aside in cut.set_aside],
        )
        self._write_snapshots(stream, cut.snapshots)
        self._writer.execute("REPLACE INTO streams VALUES (?, ?)", (stream, seal(checkpoint)))
        self._writer.execute(
            "DELETE FROM journal WHERE stream = ? AND last <= ?", (stream, checkpoint.position)
        )

    def _write_snapshots(self, stream: str, snapshots: Sequence[Snapshot]) -> None:
        self._writer.executemany(
            "REPLACE INTO keys VALUES (?, ?, ?, ?, ?, ?)",
            [(stream, *snapshot) for snapshot in snapshots],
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
        yield Store(path, reader, writer)


@contextlib.contextmanager
def read_store(path: Path) -> Iterator[StateReader]:
    """The file as of one moment, even while a daemon writes to it."""
    with database.explaining(path), contextlib.closing(database.open_for_reading(path)) as reader:
        reader.execute("BEGIN")
        yield StateReader(path, reader)
