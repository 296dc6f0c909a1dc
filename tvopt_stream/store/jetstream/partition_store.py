"""One partition's log and snapshots, for the worker that owns it."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import structlog

from tvopt_stream.engine.entries import Entry
from tvopt_stream.engine.runner import CrashWatch
from tvopt_stream.engine.snapshots import QuarantinedState, SnapshotBatch
from tvopt_stream.store.checkpoint_policy import partition_policy
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.log_reader import LogReader
from tvopt_stream.store.jetstream.pages import PAGE_BITS
from tvopt_stream.store.protocols import Snapshots
from tvopt_stream.tasks import run_with_helpers

TRIM_INTERVAL = 5.0
MOST_GROUPS = 500
"""Keeps the manifest within one message."""


class PartitionStore(Snapshots):
    """Saves only what the broker has confirmed, and so never stores a prediction.

    `confirmed` waits until the broker has all that was published so far. `leave` is set
    before the last checkpoint.
    """

    def __init__(
        self,
        layout: JetStreamLayout,
        number: int,
        confirmed: Callable[[], Awaitable[None]],
        leave: asyncio.Event,
    ) -> None:
        self.policy = partition_policy(layout.config.log_bytes // (8 * layout.config.partitions))
        self.checkpoints = CheckpointStore(layout, number)
        self.layout = layout
        self.number = number
        self._confirmed = confirmed
        self._leave = leave
        self._reader: LogReader | None = None
        self.position = self._processed = self._inherited = self._bytes_trimmed = 0
        self._trimmed_at = time.monotonic()
        self._quarantined: list[QuarantinedState] = []
        self._groups: asyncio.Queue[tuple[int, Callable[[int], None]]] = asyncio.Queue()

    async def claim(self) -> None:
        never_caught_up = await self.checkpoints.claim()
        last = await self.layout.log(self.number).last()
        self._processed = self.position = self.checkpoints.manifest.position
        self._inherited = last.seq << PAGE_BITS if last else 0
        # Two owners in a row have ended on this backlog. One would be an ordinary failover.
        end = self._inherited + 1 if never_caught_up else 0
        self.watch = CrashWatch(range(self.checkpoints.manifest.confirmed + 1, end), [0, 0])

    async def follow(self, take: Callable[[list[Entry]], None], room: Callable[[], bool]) -> None:
        """Hand the entries after the checkpoint to `take`, whenever there is room."""
        start = self.checkpoints.manifest
        self._reader = LogReader(self.layout, self.number, start, take, room, self._on_gap)
        try:
            await run_with_helpers(self._reader.run(), self._save_groups())
        finally:
            self._reader = None

    @property
    def log_bytes(self) -> int:
        return self._reader.bytes_read if self._reader else 0

    @property
    def unread(self) -> int:
        return self._reader.unread if self._reader else 0

    def state_of(self, key: str) -> bytes | None:
        return self.checkpoints.cache.state_of(key)

    def alarms(self) -> list[tuple[float, str]]:
        return self.checkpoints.cache.alarms()

    def advance(self, processed: int) -> None:
        self._processed = processed
        if self._reader is not None:
            self._reader.nudge()

    def add_group(self, first: int, last: int, then: Callable[[int], None]) -> None:
        self._groups.put_nowait((last, then))

    def set_aside(self, entry: Entry, record: QuarantinedState) -> None:
        """The log keeps the entry. Until a checkpoint is past it, any new owner tries it again."""
        self._quarantined.append(record)

    def needs_checkpoint(self) -> bool:
        caught_up = self.checkpoints.catching_up and self._processed >= self._inherited
        return caught_up or len(self.checkpoints.manifest.groups) > MOST_GROUPS // 2

    async def save_progress(self) -> None:
        # While there are suspects nothing is confirmed, so that the next owner has the same.
        position, checkpoints = self._processed, self.checkpoints
        if position > checkpoints.manifest.confirmed and not self.watch.suspects:
            await self._confirmed()
            await checkpoints.confirm(position)
        await self._trim_if_due()

    async def save(self, position: int, batch: SnapshotBatch) -> None:
        if self._reader is None:  # it has failed, and the partition is being given up
            raise Fenced
        anchor = self._reader.anchor_of(position)
        batch.quarantined += self._quarantined
        self._quarantined = []
        await self._confirmed()
        if position >= self._inherited or (self._leave.is_set() and not self.watch.suspects):
            self.checkpoints.catching_up = False
            self.watch = self.watch._replace(suspects=range(0))
        await self.checkpoints.save(position, batch, anchor)
        self.position = position
        await self._trim_if_due(self.log_bytes - self._bytes_trimmed > self.policy.most_log_bytes)

    async def _trim_if_due(self, due: bool = False) -> None:
        if due or time.monotonic() - self._trimmed_at > TRIM_INTERVAL:
            self._trimmed_at = time.monotonic()
            if due:
                self._bytes_trimmed = self.log_bytes
            await self.checkpoints.verify()
            await self.checkpoints.trim()

    async def _save_groups(self) -> None:
        """What `latest` skips depends on timing, so each choice is saved before it is used."""
        while True:
            end, then = await self._groups.get()
            while len(self.checkpoints.manifest.groups) >= MOST_GROUPS:
                await asyncio.sleep(0.05)
            await self.checkpoints.add_group(end)
            then(end)

    async def _on_gap(self) -> None:
        await self.checkpoints.verify()  # a later owner trims the log, and then this one must stop
        structlog.get_logger().error(
            "frames were deleted from JetStream before they were answered",
            stream=self.layout.stream,
            partition=self.number,
        )
