"""A partition's saved state: segments of keys, and a head that names them with their position.

Only the swap of the head makes a save count, so state and position change as one. A new segment
holds the keys that changed, and takes in the segments before it that are not twice its size: a
save costs little more than its changes, and all segments together at most twice the largest.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import structlog

from tvopt_stream.codec import pack, unpack
from tvopt_stream.engine.keys import QuarantinedState, Snapshot, SnapshotBatch
from tvopt_stream.errors import Failure
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import finished_seq
from tvopt_stream.store.jetstream.snapshot_cache import SnapshotCache

log = structlog.get_logger()

RECORD_BYTES = 128 * 1024


class Segment(NamedTuple):
    id: str
    records: int
    size: int


class Manifest(NamedTuple):
    position: int = 0
    """The segments hold the keys as they were after this entry of the log."""
    anchor: int = 0
    """Who wrote the log there, which shows whether it is still the same log."""
    confirmed: int = 0
    """The broker has every prediction up to here, which is never before `position`."""
    segments: Sequence[Segment] = ()
    groups: Sequence[int] = ()
    """Where the groups end that the `latest` policy has made since `position`."""

    @classmethod
    def from_note(cls, note: Any) -> Self:
        position, anchor, confirmed, segments, groups = note or cls()
        return cls(position, anchor, confirmed, [Segment(*each) for each in segments], groups)


class MissingSegment(Failure):
    """Either a later save has replaced it, or it is lost."""


class CheckpointStore:
    def __init__(self, storage: JetStreamLayout, partition: int) -> None:
        self._storage = storage
        self._partition = partition
        self._chain = storage.state(partition, "head")
        self._log = storage.log(partition)
        self._writing = asyncio.Lock()
        self._first_rows: list[int] = []
        """For each segment, the id on the shelf after which its keys start."""
        self.head = Manifest()
        self.shelf = SnapshotCache()

    async def claim(self) -> None:
        """Shut the last owner out, and fill the shelf."""
        await self._chain.claim(note=Manifest.from_note)
        self.head = self._chain.note
        if not await self._is_anchored():
            await self._swap(Manifest(segments=self.head.segments))
            log.error(
                "JetStream has lost the log's end, and any frames that waited there; "
                "going on with what it holds now",
                stream=self._storage.stream,
                partition=self._partition,
            )
        try:
            await self._load()
        except MissingSegment:
            await self.verify()
            raise
        unnamed = await self._storage.segment_ids(self._partition)
        await self._remove(unnamed - {segment.id for segment in self.head.segments})

    async def look(self) -> None:
        """Fill the shelf as of the latest save, without disturbing an owner."""
        while True:
            last = await self._chain.last()
            self.head, self.shelf = Manifest.from_note(last and last.note), SnapshotCache()
            try:
                return await self._load()
            except MissingSegment:
                if await self._chain.last() == last:
                    raise

    async def verify(self) -> None:
        async with self._writing:
            await self._chain.verify()

    async def add_group(self, end: int) -> None:
        async with self._writing:
            await self._swap(self.head._replace(groups=[*self.head.groups, end]))

    async def confirm(self, position: int) -> None:
        async with self._writing:
            await self._swap(self.head._replace(confirmed=max(position, self.head.confirmed)))

    async def save(self, position: int, cut: SnapshotBatch, anchor: int = 0) -> None:
        """Every prediction up to `position` must be confirmed."""
        for aside in cut.set_aside:
            await self._storage.state(self._partition, "aside").claim(pack(aside))
        earlier = self.head.segments
        segments = await self._with_changes(cut.snapshots) if cut.snapshots else earlier
        async with self._writing:
            groups = [end for end in self.head.groups if end > position]
            confirmed = max(position, self.head.confirmed)
            await self._swap(Manifest(position, anchor, confirmed, segments, groups))
        await self._remove(each.id for each in earlier if each not in segments)

    async def trim(self) -> None:
        """Drop the frames that the state covers, but for the last: it is the bridge's anchor."""
        if not await self._is_anchored():
            raise Fenced  # by a later owner's trim; or else the next claim finds out what happened
        await self._log.trim(finished_seq(self.head.position))
        await self._chain.trim(self._chain.seq)

    async def set_aside(self) -> AsyncIterator[QuarantinedState]:
        async for each in self._storage.state(self._partition, "aside").records():
            yield QuarantinedState(*unpack(each.record))

    async def _is_anchored(self) -> bool:
        seq = finished_seq(self.head.position)
        return not seq or await self._log.writer_of(seq) == self.head.anchor

    async def _swap(self, head: Manifest) -> None:
        await self._chain.append(b"", head)
        self.head = head

    async def _load(self) -> None:
        self._first_rows = []
        for segment in self.head.segments:
            self._first_rows.append(self.shelf.last_id())
            chain, found = self._storage.state(self._partition, "keys", segment.id), 0
            async for each in chain.records():
                self.shelf.put(map(Snapshot._make, unpack(each.record)))
                found += 1
            if found != segment.records:
                raise MissingSegment(
                    f"saved state is missing from JetStream, at {chain.subject}; "
                    f"restore {chain.stream} from a backup"
                )

    async def _with_changes(self, snapshots: Sequence[Snapshot]) -> list[Segment]:
        kept, first_row = list(self.head.segments), self.shelf.last_id()
        for batch in _in_records(snapshots):
            self.shelf.put(batch)
            await asyncio.sleep(0)
        size = sum(len(snapshot.state) for snapshot in snapshots)
        while kept and kept[-1].size <= 2 * size:
            size += kept.pop().size
            first_row = self._first_rows.pop()
        self._first_rows.append(first_row)

        name, records, size = secrets.token_hex(8), 0, 0
        chain = self._storage.state(self._partition, "keys", name)
        for batch in _in_records(self.shelf.since(first_row)):
            await chain.append(pack(batch))
            records, size = records + 1, size + sum(len(snapshot.state) for snapshot in batch)
        return [*kept, Segment(name, records, size)]

    async def _remove(self, segments: Iterable[str]) -> None:
        # Only what is older than our head: whatever a later owner writes is newer.
        for name in segments:
            await self._storage.state(self._partition, "keys", name).trim(self._chain.seq)


def _in_records(snapshots: Iterable[Snapshot]) -> Iterator[list[Snapshot]]:
    batch, size = [], 0
    for snapshot in snapshots:
        batch.append(snapshot)
        size += len(snapshot.state)
        if size >= RECORD_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
