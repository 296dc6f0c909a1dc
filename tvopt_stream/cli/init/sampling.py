"""A sample that stands for a whole file, even one that is grouped by tag or by device."""

from collections.abc import Iterable, Mapping
from typing import Any

from tvopt_stream.ingest.message import Message

SAMPLE_SIZE = 5000
_BLOCK = 250
"""Rows are taken in blocks, so that the steps between neighbours stay true."""
_MOST_LABELS = 1000
_ROWS_AFTER_NEWS = 5


def spread_sample(messages: Iterable[Message]) -> tuple[list[Message], int]:
    """Evenly spaced blocks, and the rows in which a table first shows something; and the total."""
    kept: list[tuple[int, Message, bool]] = []
    novelty, stride, news_until, total = _Novelty(), 1, 0, 0
    for index, message in enumerate(messages):
        total += 1
        if index >= stride * SAMPLE_SIZE:
            stride *= 2
            kept = [row for row in kept if row[2] or row[0] // _BLOCK % stride == 0]
        if not isinstance(message.payload, bytes) and novelty.is_new(message.payload):
            news_until = index + _ROWS_AFTER_NEWS
        is_news = index < news_until and len(kept) < 4 * SAMPLE_SIZE
        if is_news or index // _BLOCK % stride == 0:
            kept.append((index, message, is_news))
    return [message for _, message, _ in kept], total


class _Novelty:
    """Watches each column for a new word, such as a rare tag, or for its first few numbers."""

    def __init__(self) -> None:
        self._seen: dict[str, set[Any]] | None = None

    def is_new(self, row: Mapping[str, Any]) -> bool:
        if self._seen is None:
            self._seen = {name: set() for name in row}
        is_new = False
        for name, seen in [*self._seen.items()]:
            if not isinstance(value := row.get(name), list) and value not in seen:
                seen.add(value)
                is_new = True
                if len(seen) >= (_MOST_LABELS if str(value)[:1].isalpha() else _ROWS_AFTER_NEWS):
                    del self._seen[name]
        return is_new
