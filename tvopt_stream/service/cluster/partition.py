"""Owning a partition: from its log through the engine to the broker, and saving on the way.

Predictions go out at once. They depend on the log alone, so a worker that no longer owns the
partition can only repeat what the new owner says.
"""

import asyncio
import time
from collections import deque

import orjson
import structlog

from tvopt_stream.config.root import Config
from tvopt_stream.engine.outcomes import Outcomes
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Entry, Runner
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.service.cluster.publisher import Publisher
from tvopt_stream.store.jetstream.checkpoint_pace import Pace
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.log_reader import LogReader
from tvopt_stream.store.jetstream.pages import partition_of
from tvopt_stream.tasks import run_with_helpers, wait_event

log = structlog.get_logger()

UPKEEP_INTERVAL = 0.5
ASK_AGAIN_AFTER = 0.5
THREAD_SLICE = 0.05
"""A thread that is woken for every tick often waits behind another worker, beside an idle core."""
MOST_GROUPS = 500
"""Keeps the head within one message."""


class Partition:
    """`saves` is claimed already."""

    def __init__(
        self,
        config: Config,
        storage: JetStreamLayout,
        number: int,
        saves: CheckpointStore,
        outlet: Publisher,
        stats: StreamStats,
        outcomes: Outcomes,
    ) -> None:
        self._storage = storage
        self._number = number
        self._saves = saves
        self._outlet = outlet
        self._stats = stats
        partitions, limits = storage.config.partitions, config.limits
        self._latest = stats.config.overload == "latest"
        sharing = 1 if self._latest else partitions  # it can skip only what it has room to see
        self._most_waiting = max(limits.queue // sharing, 1)
        self._most_bytes = max(limits.queue_bytes // sharing, 1)
        self._engine = engine = StreamEngine(
            storage.stream,
            stats.config,
            limits,
            shelf=saves.shelf.state_of,
            stats=stats,
            owns=lambda key: partition_of(key, partitions) == number,
        )
        engine.outcomes = outcomes  # one limit on logging for the whole stream
        for due_at, key in saves.shelf.alarms():
            engine.wake_at(due_at, key)
        start, self._confirmed_before = saves.head.position, saves.head.confirmed
        self._runner: Runner = Runner(
            engine,
            start,
            self._emit,
            lambda: not outlet.take_turn(self._runner),
            count_late=True,
            thread_slice=THREAD_SLICE,
        )
        self._follower = LogReader(
            storage, number, saves.head, self._take, self._has_room, self._on_gap
        )
        self._ungrouped: deque[Entry] = deque()
        self._ungrouped_bytes = 0
        self._group_ends = list(saves.head.groups) if self._latest else []
        self._stirred = asyncio.Event()
        self._alarm_moved = asyncio.Event()
        self._alarm = engine.next_alarm
        self._closed = False

    @property
    def lag(self) -> int:
        return self._runner.waiting + len(self._ungrouped) + self._follower.unread

    async def run(self, leave: asyncio.Event) -> None:
        jobs = [self._follower.run(), self._ask_for_time(), self._raise_a_crash()]
        if self._latest:
            jobs.append(self._make_groups())
        try:
            await run_with_helpers(self._keep_up(leave), *jobs)
        finally:
            self._close()

    def _has_room(self) -> bool:
        runner, ungrouped = self._runner, self._ungrouped
        if self._group_ends and ungrouped and ungrouped[-1][0] < self._group_ends[0]:
            return True  # an earlier owner's group must come in whole
        return (
            runner.waiting + len(ungrouped) < self._most_waiting
            and runner.waiting_bytes + self._ungrouped_bytes < self._most_bytes
        )

    def _take(self, entries: list[Entry]) -> None:
        if self._latest:
            self._ungrouped += entries
            self._ungrouped_bytes += sum(len(message.payload) for _, message in entries)
            self._stirred.set()
        else:
            self._queue(entries)

    def _queue(self, entries: list[Entry]) -> None:
        for entry in entries:
            self._runner.add(entry)
        self._runner.wake()

    def _emit(self, predictions: list[Outgoing]) -> None:
        self._outlet.end_turn()
        if self._closed:
            self._let_go()
            return
        self._outlet.publish(
            [each for each in predictions if each.position > self._confirmed_before]
        )
        self._follower.nudge()
        if self._latest:
            self._runner.groups.clear()
            self._stirred.set()
        if not self.lag and self._engine.next_alarm != self._alarm:
            self._alarm = self._engine.next_alarm
            self._alarm_moved.set()

    async def _make_groups(self) -> None:
        """What `latest` skips depends on timing, so each choice is saved before it is used."""
        saves, runner, ungrouped = self._saves, self._runner, self._ungrouped
        while await self._stirred.wait():
            self._stirred.clear()
            if runner.waiting or not ungrouped:
                continue
            if not self._group_ends and len(saves.head.groups) < MOST_GROUPS:
                self._group_ends.append(ungrouped[-1][0])
                await saves.add_group(self._group_ends[0])
            if self._group_ends and self._group_ends[0] <= ungrouped[-1][0]:
                end = self._group_ends.pop(0)
                group = [ungrouped.popleft() for at, _ in list(ungrouped) if at <= end]
                self._ungrouped_bytes -= sum(len(message.payload) for _, message in group)
                self._queue(group)

    async def _ask_for_time(self) -> None:
        """Have the bridge put the time into the log when a join's clock is next due."""
        moved = True
        while True:
            self._alarm_moved.clear()
            if self._alarm is not None and (moved or not self.lag):
                request = orjson.dumps([self._number, self._alarm])
                await self._storage.connection.tell(self._storage.clock_subject, request)
            # A bridge that takes over knows nothing of what the last one was asked.
            moved = await wait_event(ASK_AGAIN_AFTER, self._alarm_moved)

    async def _raise_a_crash(self) -> None:
        await asyncio.shield(self._runner.crashed)

    async def _on_gap(self) -> None:
        await self._saves.verify()  # a later owner trims the log, and then this one must stop
        log.error(
            "frames were deleted from JetStream before they were answered",
            stream=self._storage.stream,
            partition=self._number,
        )

    async def _keep_up(self, leave: asyncio.Event) -> None:
        runner, saves, engine = self._runner, self._saves, self._engine
        cluster = self._storage.config
        pace = Pace(runner, cluster.log_bytes // (8 * cluster.partitions))
        while not await wait_event(UPKEEP_INTERVAL, leave):
            urgent = len(saves.head.groups) > MOST_GROUPS // 2
            if pace.sweep_due():
                urgent |= await runner.between_ticks(lambda: engine.evict_idle(time.time()))
            bytes_read = self._follower.bytes_read
            if runner.processed > saves.head.position and (urgent or pace.save_due(bytes_read)):
                pace.saved(bytes_read, await self._save())
                self._stirred.set()
            elif (position := runner.processed) > saves.head.confirmed:
                await self._outlet.confirmed()
                await saves.confirm(position)
            if pace.trim_due():
                await saves.verify()
                await saves.trim()
        runner.stop()
        await self._save()

    async def _save(self) -> int:
        """Returns the size of the state that had changed."""
        position, cut = await self._runner.cut()
        await self._outlet.confirmed()
        await self._saves.save(position, cut, self._follower.anchor_of(position))
        return sum(len(snapshot.state) for snapshot in cut.snapshots)

    def _close(self) -> None:
        self._closed = True
        self._runner.stop()
        if not self._outlet.is_ticking(self._runner):
            self._let_go()

    def _let_go(self) -> None:
        for name, key in self._engine.keys.resident.items():
            if self._stats.keys.get(name) is key.stats:
                self._stats.keys.pop(name, None)
        # These refer back to this object, and the collector of cycles seldom runs.
        del self._engine, self._runner, self._follower, self._saves
