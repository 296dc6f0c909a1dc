"""Group commit: whatever all streams have to save goes into one transaction."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Lock
from time import perf_counter

import structlog

from tvopt_stream.engine.snapshots import SnapshotError
from tvopt_stream.engine.stats import DaemonStats
from tvopt_stream.store.sqlite.records import Commit
from tvopt_stream.store.sqlite.store import Store

log = structlog.get_logger()

QUICK_COMMIT = 0.002
"""Seconds for which a commit may hold the event loop up."""
OVERLAPPED_ENTRIES = 8
"""The ticks of this many entries are worth two thread switches, to run while the disk is busy."""
LULL = 0.002
HEAD_START = 0.002
RETRY_SECONDS = 1.0

Prepared = tuple[Commit, Callable[[], None]]
"""What to write, and what to call once it is durable."""


class Writer:
    """Commits in a thread, so that ticks go on while the disk is busy.

    A few entries on a quick disk are committed on the event loop, which spares two thread switches.
    """

    def __init__(self, store: Store, stats: DaemonStats) -> None:
        self.store = store
        self._stats = stats
        self._loop = asyncio.get_running_loop()
        self._requests: dict[Callable[[], Prepared], None] = {}
        self._busy = False
        self._usual_seconds = self._finished = 0.0
        self._thread = ThreadPoolExecutor(1, "tvopt-state")
        self._in_thread: Future[SnapshotError | None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self.crashed: asyncio.Future[None] = self._loop.create_future()

    def request(self, prepare: Callable[[], Prepared]) -> None:
        """`prepare` is called as late as can be, so that one commit covers the most."""
        self._requests[prepare] = None
        if not self._busy:
            self._busy = True
            # After a lull, the answer goes first: a broker on this host may need this very core.
            # Under load there is no lull, and acknowledgements are never kept waiting.
            if perf_counter() - self._finished > LULL:
                self._timer = self._loop.call_later(HEAD_START, self._step, self._start)
            else:
                self._loop.call_soon(self._step, self._start)

    async def flushed(self) -> None:
        """Wait until all that was requested so far is durable."""
        flushed = asyncio.Event()
        self.request(lambda: (Commit(""), flushed.set))
        await flushed.wait()

    async def close(self) -> None:
        self._requests.clear()
        if self._in_thread is not None:
            await asyncio.wait([asyncio.wrap_future(self._in_thread)])
        if self._timer is not None:
            self._timer.cancel()

    def _step(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception as error:  # a callback has no caller, and must not die unseen
            self.crashed.set_exception(error)

    def _start(self) -> None:
        requests, self._requests = self._requests, {}
        prepared = [prepare() for prepare in requests]
        entries = sum([len(commit.page.entries) for commit, _ in prepared if commit.page])
        is_slow = self._usual_seconds > QUICK_COMMIT or any(each.checkpoint for each, _ in prepared)
        if is_slow or entries >= OVERLAPPED_ENTRIES:
            self._write_in_thread(prepared)
        else:
            self._finish(prepared, self._write(prepared, lambda: None))

    def _write_in_thread(self, prepared: list[Prepared]) -> None:
        # It is handed the future: to refer to it here would keep each commit's frames in a cycle.
        def finish(written: Future[SnapshotError | None]) -> None:
            self._finish(prepared, written.result())

        (staged := Lock()).acquire()
        self._in_thread = self._thread.submit(self._write, prepared, staged.release)
        self._in_thread.add_done_callback(
            lambda written: self._loop.call_soon_threadsafe(self._step, finish, written)
        )
        # Beside a busy loop, the thread would wait for the GIL after each of its calls of SQLite.
        staged.acquire(timeout=QUICK_COMMIT)

    def _write(
        self, prepared: list[Prepared], before_disk: Callable[[], None]
    ) -> SnapshotError | None:
        commits = [commit for commit, _ in prepared if commit.page or commit.checkpoint]
        if not commits:
            before_disk()
            return None
        started = perf_counter()
        try:
            self.store.commit(commits, before_disk)
        except SnapshotError as error:
            return error
        if not any(commit.checkpoint for commit in commits):
            self._usual_seconds += (perf_counter() - started - self._usual_seconds) / 16
        return None

    def _finish(self, prepared: list[Prepared], error: SnapshotError | None) -> None:
        if error is not None:
            if self._stats.state_error != str(error):
                log.error("cannot save state; frames wait at the broker", cause=str(error))
            self._stats.state_error = str(error)
            self._timer = self._loop.call_later(RETRY_SECONDS, self._write_in_thread, prepared)
            return
        if self._stats.state_error is not None:
            log.info("state is being saved again")
            self._stats.state_error = None
        for _, saved in prepared:
            saved()
        self._busy, self._finished = bool(self._requests), perf_counter()
        if self._busy:
            self._loop.call_soon(self._step, self._start)
