"""A sample of messages as rows of named values, with what each field looks like."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import BARE, leaves
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.values import ValueParser, as_id

_SENTINELS = (-200.0, -99.0, -99.9, -999.0, -999.9, -9999.0, -32768.0, 9999.0, 65535.0, 99999.0)
_LONGEST_SPREAD_LIST = 16
_MOST_ERROR_WORDS = 8


class Row(NamedTuple):
    """One record of the sample."""

    topic: str | None
    values: dict[str, Any]
    key: str = ""
    """As the topic or the format names it."""
    arrival: float = 0.0
    stamp: float | None = None
    """Set once the time fields are known."""


class Column:
    """One field over the rows that have it."""

    def __init__(self, name: str, values: list[Any], parser: ValueParser) -> None:
        self.name = name
        self.values = values
        self.readings = [value for value in values if not parser.is_missing(value)]
        self.numbers: list[float] = []
        self.units: Counter[str] = Counter()
        self.words: Counter[str] = Counter()
        """The readings that are text, and spell no number."""
        for value in self.readings:
            try:
                if (number := Fields(value, parser).number(BARE)) is not None:
                    self.numbers.append(number)
            except Rejected:
                if not isinstance(value, str):
                    continue
                if (quantity := parser.quantity(value)) is None:
                    self.words[value.strip()] += 1
                else:
                    self.numbers.append(quantity[0])
                    self.units[quantity[1]] += 1

    @cached_property
    def kind(self) -> str:
        if not self.readings:
            return "empty"
        share = len(self.numbers) / len(self.readings)
        if self.words and all(isinstance(v, str) and v.strip().isalpha() for v in self.readings):
            return "text"  # "off" spells a number, but beside "heat" and "cool" it is a word
        if share >= 0.8 or (len(set(self.numbers)) > len(self.words) + 1 and self.error_words):
            return "number"
        first = self.readings[0]
        return "text" if isinstance(first, str) and not first.startswith("[") else "list"

    @cached_property
    def labels(self) -> Counter[str]:
        """How often each value occurs."""
        return Counter(as_id(value) or "" for value in self.readings)

    @property
    def error_words(self) -> list[str]:
        """What stands in a column of numbers where a reading failed, such as `I/O Timeout`."""
        are_few = len(self.words) <= _MOST_ERROR_WORDS
        return [word for word in self.words if are_few and not any(map(str.isdigit, word[:2]))]

    @property
    def coverage(self) -> float:
        return len(self.numbers if self.kind == "number" else self.readings) / len(self.values)

    @property
    def is_whole(self) -> bool:
        return self.kind == "number" and all(map(float.is_integer, self.numbers))

    @property
    def varies(self) -> bool:
        return len(set(self.numbers) if self.kind == "number" else self.labels) > 1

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


Columns = dict[str, Column]


def read_records(messages: Iterable[Message], config: InputConfig) -> list[Record]:
    decoder = Decoder(config, (), (), Limits())
    found: list[Record] = []
    states: dict[str, dict[str, Any]] = defaultdict(dict)  # such as Sparkplug's aliases
    cause = "it is empty"
    for message in messages:
        try:
            records = decoder.records(message, states.__getitem__)
        except Rejected as rejected:
            records = [rejected]
        found += (record for record in records if isinstance(record, Record))
        cause = next((record.cause for record in records if isinstance(record, Rejected)), cause)
    if not found:
        raise Failure(f"nothing in the sample can be read: {cause}")
    return found


def read_rows(messages: Iterable[Message], config: InputConfig) -> list[Row]:
    return [
        Row(r.message.topic, dict(leaves(r.fields.raw)), r.key, r.message.arrival)
        for r in read_records(messages, config)
    ]


def with_lists_spread(rows: Sequence[Row]) -> list[Row]:
    """Each entry of a short list as a field of its own: `values.0`, `values.1`, …"""

    def spread(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, list) or len(value) > _LONGEST_SPREAD_LIST:
            return {name: value}
        return {f"{name}.{index}": entry for index, entry in enumerate(value)}

    def of_row(values: dict[str, Any]) -> dict[str, Any]:
        return {k: v for name, value in values.items() for k, v in spread(name, value).items()}

    return [row._replace(values=of_row(row.values)) for row in rows]


def columns_of(rows: Iterable[Row], parser: ValueParser) -> Columns:
    values = defaultdict(list)
    for row in rows:
        for name, value in row.values.items():
            values[name].append(value)
    return {name: Column(name, found, parser) for name, found in values.items()}
