"""What one bridge leaves for the next: the MQTT session, and which deliveries are in the log.

A receipt is stored with its page, and so is never early or late. Since pages are trimmed away,
receipts are then gathered here.
"""

import secrets
import struct
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from tvopt_stream.store.jetstream.connection import LeaseLost
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.protocols import StoredSession
from tvopt_stream.store.receipts import RECEIPTS_KEPT, ReceiptRow

RECEIPTS_A_RECORD = 128
RECORDS_KEPT = RECEIPTS_KEPT // RECEIPTS_A_RECORD

ROW = struct.Struct("<QQh")


def unpack_rows(packed: Iterable[bytes]) -> list[ReceiptRow]:
    return sorted(set(ROW.iter_unpack(b"".join(packed))))


async def stored_session(layout: JetStreamLayout) -> StoredSession | None:
    try:
        last = await layout.log("bridge").last()
    except LeaseLost:  # there is no such stream yet
        return None
    return last and StoredSession(*last.note)


class SessionStore:
    """The bridge's own subject: records of receipts, each with the session as its note."""

    def __init__(self, layout: JetStreamLayout) -> None:
        self._log = layout.log("bridge")
        self._follows: deque[int] = deque(maxlen=RECORDS_KEPT)
        self._appended = 0
        self.session = self.inherited = StoredSession(f"tvopt-{secrets.token_hex(4)}")

    async def claim(self, subscriptions: Sequence[str]) -> list[ReceiptRow]:
        """Returns the latest rows, and stores them as one record in place of all."""

        def renewed(note: Any) -> StoredSession:
            self.inherited = StoredSession(*note or self.inherited)
            self.session = self.inherited.including(subscriptions)
            return self.session

        await self._log.claim(note=renewed)
        claimed = self._log.seq
        rows = unpack_rows([each.record async for each in self._log.records()])
        latest = [row for row in rows if row[0] > rows[-1][0] - RECEIPTS_KEPT]
        await self.append(ROW.pack(*row) for row in latest)
        await self._log.trim(claimed)
        return latest

    async def append(self, rows: Iterable[bytes]) -> None:
        follows = self._log.seq
        await self._log.append(b"".join(rows), self.session)
        self._follows.append(follows)
        self._appended += 1
        if self._appended % RECORDS_KEPT == 0:
            await self._log.trim(self._follows[0])

    async def verify(self) -> None:
        await self._log.verify()
