"""Working through a stream's queue without ever holding the event loop up.

Ticks that are known to be quick run on the loop, a few milliseconds' worth at a time. All others,
a key's first among them, run in a thread of the stream's own.
"""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from queue import SimpleQueue
from time import perf_counter
from typing import NamedTuple, Protocol, TypeVar

from tvopt_stream.engine.encoder import Encoder
from tvopt_stream.engine.entries import ClockEvent, Entry, payload_bytes
from tvopt_stream.engine.framing import MayBeSlow
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.engine.trial import Trial
from tvopt_stream.interrupts import Interrupted, interrupt

T = TypeVar("T")

LOOP_SLICE = 0.004
"""Long enough for the 20 frames that a broker has in flight. Shorter slices split them over more
reads, commits and writes: at 1 ms the rate in `benchmarks.speed` is a quarter lower."""
THREAD_SLICE = 0.01
"""A thread that is woken for every tick often waits behind another process, beside an idle core."""
UPKEEP_SLICE = 0.005


class Owner(Protocol):
    """What a runner needs of the service that it works for."""

    def take_turn(self) -> bool:
        """Whether a slice may start; `end_turn` then follows. If not, `wake` is called later."""

    def end_turn(self, outgoing: list[Outgoing]) -> None: ...

    def plan_group(self, first: int, last: int) -> None:
        """Record that `latest` takes these positions together; then call `add_group`."""

    def set_aside(self, entry: Entry, cause: str) -> None:
        """This message ends the process, and was passed over."""


class CrashWatch(NamedTuple):
    """How a runner finds the message that ended an earlier process."""

    suspects: range
    """Positions to try in a child process first."""
    under_way: MutableSequence[int]
    """Takes the first and the last position being worked on. The last is 0 in between."""


class _Slice(NamedTuple):
    entries: list[Entry]
    outgoing: list[Outgoing]
    fatal: list[tuple[Entry, str]]
    seconds: float


class Runner:
    """Feeds queued entries to an engine in slices, and lets others use it between the slices."""

    def __init__(
        self, engine: StreamEngine, processed: int, owner: Owner, watch: CrashWatch
    ) -> None:
        self.engine = engine
        self.processed = processed
        self.waiting = self.waiting_bytes = 0
        self.messages_done = 0
        self.seconds_worked = 0.0
        self.in_thread = False
        self._arrival_at_work: float | None = None
        self._owner = owner
        self._watch = watch
        self.encoder = Encoder(engine)
        self._trial = Trial(engine)
        self._loop = asyncio.get_running_loop()
        self._queue: deque[Entry] = deque()
        self._last_added = processed
        self._latest = engine.config.overload == "latest"
        self._group_ends: deque[int] = deque()
        problem = engine.config.problem
        self._always_slow = self._next_is_slow = problem.runs_user_code or problem.uneven_ticks
        self._planning = self._scheduled = self._stopped = self._abandoned = False
        self._between: list[asyncio.Future[None]] = []
        self._jobs: SimpleQueue[bool] | None = None
        self._thread: threading.Thread | None = None
        self.crashed: asyncio.Future[None] = self._loop.create_future()

    @property
    def awaits_group(self) -> bool:
        """Whether the next group of `latest` is known, and has not all come yet."""
        return bool(self._group_ends) and self._group_ends[0] > self._last_added

    @property
    def held_up_since(self) -> float | None:
        """The arrival of the oldest entry that is not done."""
        return self._arrival_at_work if self.in_thread else self._oldest_arrival()

    def add(self, entries: Sequence[Entry]) -> None:
        """Queue entries; `work` or `wake` starts on them."""
        if entries:
            self._queue.extend(entries)
            self._last_added = entries[-1][0]
            self.waiting += len(entries)
            self.waiting_bytes += payload_bytes(entries)

    def add_group(self, end: int) -> None:
        self._planning = False
        if self._latest:
            self._group_ends.append(end)
        self.wake()

    def wake(self) -> None:
        if self._queue and not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._work_as_scheduled)

    def work(self) -> None:
        """Do one slice now, or hand it to the thread."""
        if self.in_thread or self._between or self._stopped or self._planning or not self._queue:
            return
        if not self._owner.take_turn():
            return
        if self._latest and not self._has_group():
            self._owner.end_turn([])
        elif self._next_is_slow:
            self._hand_to_thread()
        else:
            self._finish(self._slice(on_loop=True))

    async def between_ticks(self, action: Callable[[], T]) -> T:
        """Use the engine at a moment when the thread does not."""
        turn = self._loop.create_future()
        self._between.append(turn)
        try:
            if self.in_thread:
                await turn
            return action()
        finally:
            self._between.remove(turn)
            self.wake()

    async def in_slices(self, steps: Iterator[None]) -> None:
        """Take steps that use the engine, and give the ticks and the loop their turns meanwhile."""

        def some() -> bool:
            deadline = perf_counter() + UPKEEP_SLICE
            return any(perf_counter() > deadline for _ in steps)

        while await self.between_ticks(some):
            await asyncio.sleep(0)

    def stop(self) -> None:
        """Start no more ticks."""
        self._stopped = True
        if self._jobs is not None:
            self._jobs.put(False)

    def cut_short(self) -> None:
        """Stop, and end a solve that is under way. Its turn then ends with no answers."""
        self.stop()
        if self._thread is not None:
            interrupt(self._thread)

    def abandon(self) -> None:
        """Stop, and disown a tick that still runs: whoever takes over does it again."""
        self.cut_short()
        self._abandoned = True
        self.engine.stats.at_work = None
        self._watch.under_way[1] = 0

    def _oldest_arrival(self) -> float | None:
        return self._queue[0][1].arrival if self._queue else None

    def _work_as_scheduled(self) -> None:
        self._scheduled = False
        self.work()

    def _has_group(self) -> bool:
        if not self._group_ends:
            self._planning = True
            self._owner.plan_group(self._queue[0][0], self._last_added)
        return not (self._planning or self.awaits_group)

    def _slice(self, on_loop: bool) -> _Slice | Exception:
        started, longest = perf_counter(), LOOP_SLICE if on_loop else THREAD_SLICE
        queue, (suspects, under_way) = self._queue, self._watch
        is_latest, answer = self._latest, self.encoder.answer
        entries: list[Entry] = []
        outgoing: list[Outgoing] = []
        fatal: list[tuple[Entry, str]] = []
        self._next_is_slow = self._always_slow
        under_way[0] = queue[0][0]
        try:
            while queue and not self._stopped:
                group = tried = [queue.popleft()]
                while is_latest and queue and queue[0][0] <= self._group_ends[0]:
                    group.append(queue.popleft())
                first, last = group[0][0], group[-1][0]
                under_way[1] = last
                try:
                    if suspects and first < suspects.stop and last >= suspects.start:
                        if on_loop:
                            raise MayBeSlow
                        tried = self._tried(group, fatal)
                    outgoing += answer(tried, on_loop)
                except MayBeSlow:
                    queue.extendleft(reversed(group))
                    self._next_is_slow = True
                    break
                entries += group
                if is_latest:
                    self._group_ends.popleft()
                    break
                if perf_counter() - started > longest:
                    break
        except Exception as error:  # neither a callback nor the thread has a caller
            return error
        return _Slice(entries, outgoing, fatal, perf_counter() - started)

    def _tried(self, group: list[Entry], fatal: list[tuple[Entry, str]]) -> list[Entry]:
        """The entries, with only the time of any that ends a child process."""
        kept = list(group)
        for at, (position, message) in enumerate(group):
            is_suspect = position in self._watch.suspects and type(message) is not ClockEvent
            if is_suspect and (cause := self._trial.cause_of_death(message)):
                fatal.append((group[at], cause))
                kept[at] = position, ClockEvent.at(message.arrival, message.queued)
        return kept

    def _finish(self, done: _Slice | Exception) -> None:
        if self._abandoned:
            return
        self.in_thread = False
        self._watch.under_way[1] = 0
        if isinstance(done, Exception):
            self.stop()
            self.crashed.set_exception(done)
            return
        for entry, cause in done.fatal:
            self._owner.set_aside(entry, cause)
        self.waiting -= len(done.entries)
        for self.processed, message in done.entries:
            self.waiting_bytes -= len(message.payload)
            self.messages_done += type(message) is not ClockEvent
        self.seconds_worked += done.seconds
        for turn in self._between:
            if not turn.done():
                turn.set_result(None)
        self._owner.end_turn(done.outgoing)
        self.wake()

    def _hand_to_thread(self) -> None:
        if self._jobs is None:
            self._jobs = SimpleQueue()
            # A daemon thread: a tick that never returns must not keep the process from ending.
            name = f"tvopt-{self.engine.name}"
            self._thread = threading.Thread(None, self._serve, name, [self._jobs], daemon=True)
            self._thread.start()
        self.in_thread, self._arrival_at_work = True, self._oldest_arrival()
        self._jobs.put(True)

    def _serve(self, jobs: SimpleQueue[bool]) -> None:
        while jobs.get():
            try:
                done = self._slice(on_loop=False)
            except Interrupted:
                done = _Slice([], [], [], 0.0)
            if not self._queue or self._queue[0][0] not in self._watch.suspects:
                self._trial.close()
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                self._loop.call_soon_threadsafe(self._finish, done)
        self._trial.close()
