"""Knowing a delivery that the broker sends again.

A broker sends again whatever it has not seen acknowledged. Its DUP flag alone proves nothing, as
the first copy may never have arrived. A repeat is told from a second, equal reading by packet id.
"""

import zlib
from collections.abc import Iterable, Sequence

RECEIPTS_KEPT = 4096
"""More than a broker has in flight, and far fewer than the 65,535 after which an id comes again."""
EVERY_PARTITION = -1

ReceiptRow = tuple[int, int, int]
"""A delivery's number, its receipt, and a partition that holds it."""


def receipt_of(packet_id: int, topic: str, payload: bytes) -> int:
    """A delivery's fingerprint: its packet id in the high bits, a CRC of its content in the low."""
    return packet_id << 32 | zlib.crc32(payload, zlib.crc32(topic.encode()))


def rows_of_a_node(receipts: Iterable[int]) -> list[ReceiptRow]:
    return [(number, receipt, EVERY_PARTITION) for number, receipt in enumerate(receipts, 1)]


class Receipts:
    """The latest delivery with each packet id, and the partitions whose log holds it."""

    def __init__(self, rows: Iterable[ReceiptRow] = ()) -> None:
        self._latest: dict[int, tuple[int, int, Sequence[int]]] = {}
        self.count = 0
        for self.count, receipt, partition in sorted(rows):
            number, _, holders = self._latest.get(receipt >> 32, (0, 0, ()))
            holders = [*holders, partition] if number == self.count else [partition]
            self._latest[receipt >> 32] = self.count, receipt, holders

    def admit(
        self, receipt: int, redelivered: bool, partitions: Sequence[int]
    ) -> tuple[int, Sequence[int]]:
        """The delivery's number, and those of the partitions that do not have it yet."""
        if redelivered:
            number, known, holders = self._latest.get(receipt >> 32, (0, None, ()))
            if known == receipt and number > self.count - RECEIPTS_KEPT:
                lacking = [p for p in partitions if {p, EVERY_PARTITION}.isdisjoint(holders)]
                self._latest[receipt >> 32] = number, receipt, [*holders, *lacking]
                return number, lacking
        self.count += 1
        self._latest[receipt >> 32] = self.count, receipt, partitions
        if len(self._latest) > 2 * RECEIPTS_KEPT:
            oldest = self.count - RECEIPTS_KEPT
            self._latest = {id_: kept for id_, kept in self._latest.items() if kept[0] > oldest}
        return self.count, partitions

    def current(self) -> list[int]:
        """The receipts that still count, oldest first."""
        oldest = self.count - RECEIPTS_KEPT
        return [receipt for number, receipt, _ in sorted(self._latest.values()) if number > oldest]

    def forget(self) -> None:
        """Skipping numbers puts the stored receipts out of date for later bridges, too."""
        self.count += RECEIPTS_KEPT
