"""A sample of messages as rows of named values, with what each field looks like."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import BARE, leaves
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.values import ValueParser

_SENTINELS = (-200.0, -99.0, -99.9, -999.0, -999.9, -9999.0, -32768.0, 9999.0, 65535.0, 99999.0)
_LONGEST_SPREAD_LIST = 16


class Row(NamedTuple):
    topic: str | None
    values: dict[str, Any]


class Column:
    """One field over the rows that have it."""

    def __init__(self, name: str, values: list[Any], spelling: ValueParser) -> None:
        self.name = name
        self.values = values
        self.readings = [value for value in values if not spelling.is_missing(value)]
        self._spelling = spelling

    @cached_property
    def numbers(self) -> list[float]:
        numbers = []
        for value in self.readings:
            try:
                numbers.append(Fields(value, self._spelling).number(BARE))
            except Rejected:
                continue
        return [number for number in numbers if number is not None]

    @cached_property
    def kind(self) -> str:
        if not self.readings:
            return "empty"
        if len(self.numbers) >= 0.8 * len(self.readings):
            return "number"
        first = self.readings[0]
        return "text" if isinstance(first, str) and not first.startswith("[") else "list"

    @property
    def coverage(self) -> float:
        return len(self.numbers) / len(self.values)

    @property
    def counts_rows(self) -> bool:
        steps = [later - earlier for earlier, later in pairwise(self.numbers)]
        return len(steps) >= 5 and steps.count(1) >= 0.9 * len(steps)

    def sentinels(self) -> list[float]:
        """Usual codes for "no reading" that recur here, far outside all true values."""
        others = [number for number in self.numbers if number not in _SENTINELS]
        if len(set(others)) < 3:
            return []
        low, high = min(others), max(others)
        margin = (high - low) / 2
        return [
            code
            for code in _SENTINELS
            if self.numbers.count(code) > 1
            and (code < 0 <= low or not low - margin <= code <= high + margin)
        ]


def read_rows(messages: Iterable[Message], config: InputConfig) -> list[Row]:
    decoder = Decoder(config, (), (), Limits())
    rows, cause = [], "it is empty"
    for message in messages:
        try:
            records = decoder.records(message)
        except Rejected as rejected:
            records = [rejected]
        for record in records:
            if isinstance(record, Rejected):
                cause = record.cause
            else:
                rows.append(Row(message.topic, dict(leaves(record.fields.raw))))
    if not rows:
        raise Failure(f"nothing in the sample can be read: {cause}")
    return rows


def with_lists_spread(rows: Sequence[Row]) -> list[Row]:
    """Each entry of a short list as a field of its own: `values.0`, `values.1`, …"""

    def spread(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, list) or len(value) > _LONGEST_SPREAD_LIST:
            return {name: value}
        return {f"{name}.{index}": entry for index, entry in enumerate(value)}

    def of_row(values: dict[str, Any]) -> dict[str, Any]:
        return {k: v for name, value in values.items() for k, v in spread(name, value).items()}

    return [Row(row.topic, of_row(row.values)) for row in rows]


def columns_of(rows: Iterable[Row], spelling: ValueParser) -> dict[str, Column]:
    values = defaultdict(list)
    for row in rows:
        for name, value in row.values.items():
            values[name].append(value)
    return {name: Column(name, found, spelling) for name, found in values.items()}
