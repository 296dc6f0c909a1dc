"""What a stream writes: pages of messages as they come, and now and then a checkpoint.

Saving a message costs far less than saving the state that it leads to, and since the engine is
deterministic the one is as good as the other.
"""

import zlib
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from tvopt_stream.engine.keys import SnapshotBatch
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Entry
from tvopt_stream.ingest.message import Message

RECEIPTS_KEPT = 4096


def receipt_of(packet_id: int, topic: str, payload: bytes) -> int:
    """Tells a delivery that comes again from all that came since."""
    return packet_id << 32 | zlib.crc32(payload, zlib.crc32(topic.encode()))


class Page(NamedTuple):
    entries: Sequence[Entry]
    receipts: Sequence[int]
    groups: Sequence[tuple[int, int]]
    """First and last positions that the `latest` policy took as one."""
    last: int
    processed: int
    confirmed: int
    """The broker has every prediction up to this position."""

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Self:
        entries, *rest = plain
        return cls([(at, Message(*message)) for at, message in entries], *rest)


class Checkpoint(NamedTuple):
    """With the keys' snapshots, all that the journal up to `position` amounts to."""

    position: int = 0
    config: str = ""
    """The stream's table as JSON: the journal after `position` was processed under it."""
    outbox: Sequence[Outgoing] = ()
    receipts: Sequence[int] = ()
    subscriptions: Sequence[str] = ()
    """Every filter that the broker may hold for the stream."""

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Self:
        position, config, outbox, *rest = plain
        return cls(position, config, [Outgoing(*message) for message in outbox], *rest)


class Commit(NamedTuple):
    stream: str
    page: Page | None = None
    checkpoint: tuple[Checkpoint, SnapshotBatch] | None = None


class Journal:
    """Numbers a stream's messages, gathers them into pages, and knows one that comes again."""

    def __init__(self, last: int, receipts: Iterable[int]) -> None:
        self.last = last
        self.receipts = deque(receipts, maxlen=RECEIPTS_KEPT)
        self.unsaved: list[Entry] = []
        self._unsaved_receipts: list[int] = []
        self._progress = (0, 0)

    def append(self, message: Message) -> Entry:
        self.last += 1
        entry = (self.last, message)
        self.unsaved.append(entry)
        return entry

    def is_repeat(self, packet_id: int, redelivered: bool, topic: str, payload: bytes) -> bool:
        """Whether the broker sends this again only because our acknowledgement never reached it.

        The DUP flag alone proves nothing, as the first copy may never have arrived.
        """
        receipt = receipt_of(packet_id, topic, payload)
        if redelivered:
            same_id = (kept for kept in reversed(self.receipts) if kept >> 32 == packet_id)
            if next(same_id, None) == receipt:
                return True
        self.receipts.append(receipt)
        self._unsaved_receipts.append(receipt)
        return False

    def page(self, groups: list[tuple[int, int]], processed: int, confirmed: int) -> Page | None:
        """All that is new since the last page, if anything is."""
        if not self.unsaved and self._progress == (processed, confirmed):
            return None
        page = Page(self.unsaved, self._unsaved_receipts, groups, self.last, processed, confirmed)
        self.unsaved, self._unsaved_receipts, self._progress = [], [], (processed, confirmed)
        return page
