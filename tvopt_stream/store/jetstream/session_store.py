"""What one bridge leaves for the next: the MQTT session, and which deliveries are in the log.

A broker sends again whatever it has not seen acknowledged. Such a repeat is told from a second,
equal reading by its packet id. A receipt is stored with its page, and so is never early or late.
Since pages are trimmed away, receipts are then gathered here.
"""

import secrets
import struct
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from tvopt_stream.store.jetstream.connection import LeaseLost
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.sqlite.journal import RECEIPTS_KEPT

EVERY_PARTITION = -1
RECEIPTS_A_RECORD = 128
RECORDS_KEPT = RECEIPTS_KEPT // RECEIPTS_A_RECORD

_ROW = struct.Struct("<QQh")
"""The delivery's number, its receipt, and a partition that holds it."""


class Receipts:
    def __init__(self, rows: Iterable[bytes]) -> None:
        self._latest: dict[int, tuple[int, int, set[int]]] = {}
        self.count = 0
        for number, receipt, partition in sorted(_ROW.iter_unpack(b"".join(rows))):
            if self._latest.get(receipt >> 32, (0,))[0] != number:
                self._latest[receipt >> 32] = number, receipt, set()
            self._latest[receipt >> 32][2].add(partition)
            self.count = number

    def admit(self, receipt: int, redelivered: bool, partitions: list[int]) -> dict[int, bytes]:
        """The partitions that do not have this delivery yet, each with the row that says it has."""
        number, known, holders = self._latest.get(receipt >> 32) or (0, None, set())
        if not (redelivered and known == receipt and number > self.count - RECEIPTS_KEPT):
            number = self.count = self.count + 1
            holders = set()
            self._latest[receipt >> 32] = number, receipt, holders
        if EVERY_PARTITION in holders:
            return {}
        rows = {p: _ROW.pack(number, receipt, p) for p in partitions if p not in holders}
        holders.update(rows)
        return rows

    def forget(self) -> None:
        """Skipping numbers puts the stored receipts out of date for later bridges, too."""
        self.count += RECEIPTS_KEPT


def rows_of_a_node(receipts: Sequence[int]) -> bytes:
    return b"".join(_ROW.pack(n, each, EVERY_PARTITION) for n, each in enumerate(receipts, 1))


def is_a_record(rows: Iterable[bytes]) -> bool:
    return sum(map(len, rows)) >= RECEIPTS_A_RECORD * _ROW.size


class StoredSession(NamedTuple):
    client_id: str
    subscriptions: Sequence[str] = ()
    """Every filter that the broker may hold for the session."""


async def stored_session(storage: JetStreamLayout) -> StoredSession | None:
    try:
        last = await storage.log("bridge").last()
    except LeaseLost:  # there is no such stream yet
        return None
    return last and StoredSession(*last.note)


class SessionStore:
    def __init__(self, storage: JetStreamLayout) -> None:
        self._chain = storage.log("bridge")
        self._follows: deque[int] = deque(maxlen=RECORDS_KEPT)
        self._appended = 0
        self.session = StoredSession(f"tvopt-{secrets.token_hex(4)}")

    async def claim(self, subscriptions: Sequence[str]) -> list[bytes]:
        """Returns the latest rows, and stores them as one record in place of all."""

        def renewed(note: Any) -> StoredSession:
            client_id, earlier = note or self.session
            self.session = StoredSession(client_id, [*dict.fromkeys([*subscriptions, *earlier])])
            return self.session

        await self._chain.claim(note=renewed)
        claimed = self._chain.seq
        records = [each.record async for each in self._chain.records()]
        rows = sorted(set(_ROW.iter_unpack(b"".join(records))))
        latest = [_ROW.pack(*row) for row in rows if row[0] > rows[-1][0] - RECEIPTS_KEPT]
        await self.append(latest)
        await self._chain.trim(claimed)
        return latest

    async def append(self, rows: Iterable[bytes]) -> None:
        follows = self._chain.seq
        await self._chain.append(b"".join(rows), self.session)
        self._follows.append(follows)
        self._appended += 1
        if self._appended % RECORDS_KEPT == 0:
            await self._chain.trim(self._follows[0])

    async def verify(self) -> None:
        await self._chain.verify()
