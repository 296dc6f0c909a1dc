"""Working through a stream's queue on the event loop without ever holding the loop up.

Quick ticks run on the loop, a millisecond's worth at a time. Slow ones, and all of a user's own
code, run in a thread of the stream's own.
"""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from time import perf_counter
from typing import NamedTuple, TypeVar

from tvopt_stream.engine.keys import SnapshotBatch
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message

T = TypeVar("T")

SLICE = 0.001
SLOW_TICK = 0.004
LARGE_PAYLOAD = 128 * 1024
LARGE_GROUP = 200
CUT_SLICE = 0.002

Entry = tuple[int, Message]
"""A position in the stream's log, and the message there."""


def clock_message(now: float) -> Message:
    """An entry that only says how late it is, for joins that run on the clock."""
    return Message(None, b"", now)


def answer_entry(engine: StreamEngine, entry: Entry) -> list[Outgoing]:
    position, message = entry
    if message.topic is None:
        answers = engine.advance(message.arrival)
    else:
        answers = engine.process(message, max(time.time() - message.arrival, 0.0))
    return [engine.outgoing(answer, position) for answer in answers]


def answer_latest(engine: StreamEngine, entries: Sequence[Entry]) -> list[Outgoing]:
    position, newest = entries[-1]
    messages = [message for _, message in entries if message.topic is not None]
    answers = engine.process_latest(
        messages, newest.arrival, max(time.time() - newest.arrival, 0.0)
    )
    return [engine.outgoing(answer, position) for answer in answers]


class _Slice(NamedTuple):
    entries: list[Entry]
    answers: list[Outgoing]
    seconds: float


class Runner:
    """`emit` takes each slice's predictions. Once `blocked()`, the queue waits for `wake`.

    Each time that `blocked()` says no, one slice starts. With `count_late` a message is received
    only once it is processed, as until then it may go to another worker.
    """

    def __init__(
        self,
        engine: StreamEngine,
        processed: int,
        emit: Callable[[list[Outgoing]], None],
        blocked: Callable[[], bool],
        *,
        count_late: bool = False,
        thread_slice: float = SLICE,
    ) -> None:
        self.engine = engine
        self.processed = processed
        self.waiting = 0
        self.waiting_bytes = 0
        self.seconds_worked = 0.0
        self.groups: list[tuple[int, int]] = []
        """First and last positions that the `latest` policy took as one; the owner empties it."""
        self._emit = emit
        self._blocked = blocked
        self._count_late = count_late
        self._thread_slice = thread_slice
        self._loop = asyncio.get_running_loop()
        self._queue: deque[Entry] = deque()
        self._latest = engine.config.overload == "latest"
        self._usual_tick = 0.0
        self._scheduled = self._in_thread = self._stopped = self._abandoned = False
        self._between: list[asyncio.Future[None]] = []
        self._jobs: SimpleQueue[bool] | None = None
        self.crashed: asyncio.Future[None] = self._loop.create_future()

    def add(self, entry: Entry) -> None:
        """Queue an entry; `work` or `wake` starts on it."""
        self._queue.append(entry)
        self.waiting += 1
        self.waiting_bytes += len(entry[1].payload)
        if not self._count_late:
            self.engine.stats.backlog += entry[1].topic is not None

    def wake(self) -> None:
        if self._queue and not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._work_as_scheduled)

    def work(self) -> None:
        """Do one slice now, or hand it to the thread."""
        if self._in_thread or self._between or self._stopped or not self._queue or self._blocked():
            return
        if (
            self.engine.config.problem.runs_user_code
            or self._usual_tick > SLOW_TICK
            or len(self._queue[0][1].payload) > LARGE_PAYLOAD
            or (self._latest and (self.waiting > LARGE_GROUP or self.waiting_bytes > LARGE_PAYLOAD))
        ):
            self._hand_to_thread()
        else:
            self._finish(self._slice(SLICE))

    async def between_ticks(self, action: Callable[[], T]) -> T:
        """Use the engine at a moment when the thread does not."""
        turn = self._loop.create_future()
        self._between.append(turn)
        try:
            if self._in_thread:
                await turn
            return action()
        finally:
            self._between.remove(turn)
            self.wake()

    async def cut(self) -> tuple[int, SnapshotBatch]:
        """Snapshots of the keys that changed, and the position that they stand at."""
        keys = self.engine.keys

        def begin() -> int:
            keys.begin_cut()
            return self.processed

        position = await self.between_ticks(begin)
        while (cut := await self.between_ticks(lambda: keys.finish_cut(CUT_SLICE))) is None:
            await asyncio.sleep(0)
        return position, cut

    def stop(self) -> None:
        """Start no more ticks."""
        self._stopped = True
        if self._jobs is not None:
            self._jobs.put(False)

    def abandon(self) -> None:
        """Stop, and disown a tick that still runs: whoever takes over does it again."""
        self.stop()
        self._abandoned = True

    def _work_as_scheduled(self) -> None:
        self._scheduled = False
        self.work()

    def _slice(self, longest: float) -> _Slice | Exception:
        started = perf_counter()
        queue, engine = self._queue, self.engine
        try:
            if self._latest:
                entries = [queue.popleft() for _ in range(len(queue))]
                return _Slice(entries, answer_latest(engine, entries), perf_counter() - started)
            entries, answers = [], []
            while True:
                entries.append(queue.popleft())
                answers += answer_entry(engine, entries[-1])
                seconds = perf_counter() - started
                if not queue or seconds > longest or len(queue[0][1].payload) > LARGE_PAYLOAD:
                    return _Slice(entries, answers, seconds)
        except Exception as error:  # neither a callback nor the thread has a caller
            return error

    def _finish(self, done: _Slice | Exception) -> None:
        if self._abandoned:
            return
        self._in_thread = False
        if isinstance(done, Exception):
            self.stop()
            self.crashed.set_exception(done)
            return
        entries, answers, seconds = done
        self.processed = entries[-1][0]
        self.waiting -= len(entries)
        messages = 0
        for _, message in entries:
            self.waiting_bytes -= len(message.payload)
            messages += message.topic is not None
        if self._count_late:
            self.engine.stats.received += messages
        else:
            self.engine.stats.backlog -= messages
        if self._latest and len(entries) > 1:
            self.groups.append((entries[0][0], self.processed))
        self.seconds_worked += seconds
        each = seconds if self._latest else seconds / len(entries)
        self._usual_tick += (each - self._usual_tick) / 8
        for turn in self._between:
            if not turn.done():
                turn.set_result(None)
        self._emit(answers)
        self.wake()

    def _hand_to_thread(self) -> None:
        if self._jobs is None:
            self._jobs = SimpleQueue()
            # A daemon thread: user code that never returns must not keep the process from ending.
            name = f"tvopt-{self.engine.name}"
            threading.Thread(target=self._serve, args=[self._jobs], name=name, daemon=True).start()
        self._in_thread = True
        self._jobs.put(True)

    def _serve(self, jobs: SimpleQueue[bool]) -> None:
        while jobs.get():
            done = self._slice(self._thread_slice)
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                self._loop.call_soon_threadsafe(self._finish, done)
