"""Reading a partition's log in order, from a position on and for as long as it grows.

JetStream repeats each page as it stores it. That copy may be lost or come too early; as each
names the one before it, this shows, and what is missing is fetched. So the server keeps nothing
for a reader, and there is nothing to rebuild when a worker or a server dies.
"""

import asyncio
from collections.abc import Awaitable, Callable

from nats.aio.msg import Msg

from tvopt_stream.engine.entries import Entry
from tvopt_stream.store.jetstream.checkpoints import Manifest
from tvopt_stream.store.jetstream.fenced_log import Assembler, Chunk
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PageNote, finished_seq, from_page
from tvopt_stream.tasks import wait_event

POLL_INTERVAL = 1.0
RETRY_SECONDS = 0.05
STORED_OVERHEAD = 150


class LogReader:
    """Hands a partition's entries to `take`, while `has_room`.

    `on_gap` is awaited where the log no longer holds pages that were never read.
    """

    def __init__(
        self,
        layout: JetStreamLayout,
        partition: int,
        manifest: Manifest,
        take: Callable[[list[Entry]], None],
        has_room: Callable[[], bool],
        on_gap: Callable[[], Awaitable[None]],
    ) -> None:
        self._log = layout.log(partition)
        self._live_subject = layout.live_subject(partition)
        self._start = manifest.position
        self._take = take
        self._has_room = has_room
        self._on_gap = on_gap
        self._assembler = Assembler()
        self._seq = self._newest_seq = finished_seq(manifest.position)
        self._writers = [(self._seq, manifest.anchor)]
        self._messages: int | None = None
        self._newest_messages = 0
        self._nudged = asyncio.Event()
        self.bytes_read = 0

    @property
    def unread(self) -> int:
        return 0 if self._messages is None else self._newest_messages - self._messages

    def anchor_of(self, position: int) -> int:
        """For a position that was read, and is not before one that was asked for earlier."""
        while self._writers[1:] and self._writers[1][0] <= finished_seq(position):
            del self._writers[0]
        return self._writers[0][1]

    def nudge(self) -> None:
        """There may be room again."""
        if self._newest_seq > self._seq and self._has_room():
            self._nudged.set()

    async def run(self) -> None:
        async with self._log.connection.listening(self._live_subject, self._hear):
            if (last := await self._log.last()) is not None:
                self._note_newest(last)
            while True:
                self._nudged.clear()
                has_room = self._has_room()
                if has_room and await self._fetch():
                    continue
                if has_room and self._newest_seq > self._seq:
                    await asyncio.sleep(RETRY_SECONDS)  # the replica that answered is behind
                else:
                    await wait_event(POLL_INTERVAL, self._nudged)

    def _hear(self, message: Msg) -> None:
        chunk = self._log.decode(int((message.headers or {})["Nats-Sequence"]), message.data)
        self._note_newest(chunk)
        if chunk.previous == self._seq and self._has_room():
            self._accept(chunk)
        self.nudge()

    async def _fetch(self) -> bool:
        before = self._seq
        for chunk in await self._log.read(self._seq):
            if chunk.previous > self._seq:
                if await self._log.writer_of(chunk.previous):
                    break  # lost on its way here
                await self._on_gap()
                self._assembler.discard()
            if chunk.seq > self._seq:
                self._note_newest(chunk)
                self._accept(chunk)
        return self._seq > before

    def _note_newest(self, chunk: Chunk) -> None:
        if chunk.seq >= self._newest_seq:
            self._newest_seq, self._newest_messages = chunk.seq, PageNote(*chunk.note).messages

    def _accept(self, chunk: Chunk) -> None:
        self._seq, (self._messages, receipts, _) = chunk.seq, PageNote(*chunk.note)
        if chunk.writer != self._writers[-1][1]:
            self._writers.append((chunk.seq, chunk.writer))
        self.bytes_read += len(chunk.body) + len(receipts) + STORED_OVERHEAD
        if (page := self._assembler.add(chunk)) is not None:
            self._take([entry for entry in from_page(page) if entry[0] > self._start])
