"""Any file as messages."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from tvopt_stream.config.input import InputConfig, as_list
from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.files import survey
from tvopt_stream.ingest.files.layout import HEAD_LINES, SEPARATORS, find_layout
from tvopt_stream.ingest.files.lines import Entry, holds_payloads, payload_entries
from tvopt_stream.ingest.files.table import table_entries
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import ABSENT, find
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.sources import time_fields

ConfigT = TypeVar("ConfigT", bound=InputConfig)


def named_fields(config: InputConfig, wanted: Sequence[str]) -> list[str]:
    """Every field that the config names. The default time field is not among them."""
    return [*wanted, *as_list(config.time), *as_list(config.key), *config.filter]


class MessageFile:
    """`names` are the fields that will be read; a table's header is looked for by them."""

    def __init__(self, file: TextFile, names: Collection[str], limits: Limits) -> None:
        self._file = file
        self._limits = limits
        self.layout = None
        if not holds_payloads(file):
            head = list(islice(file.first_lines(), HEAD_LINES))
            self.layout = find_layout(head, names, file.name)

    def messages(
        self, period: float | None, *, last_time: bool = False
    ) -> Iterator[tuple[int, Message | Rejected | None]]:
        """Each row with its line number; None for an empty one."""
        row = 0
        for number, entry in self._entries(last_time):
            arrival = row * (period or 1.0)
            row += entry is not None
            if isinstance(entry, bytes | dict):
                entry = Message(None, entry, arrival)
            elif isinstance(entry, Message) and math.isnan(entry.arrival):
                entry = entry._replace(arrival=arrival)
            yield number, entry

    def settle(
        self, config: ConfigT, wanted: Sequence[str], setting: Callable[[str], str]
    ) -> ConfigT:
        """The config, with what it leaves open decided from the file.

        `setting` spells a config key as the user would set it.
        """
        source, decided = self._file.name, {}
        times = time_fields(config, wanted)
        if config.decimal is None and self.layout is not None:
            cells = self._cells({*wanted, *times} if wanted else None)
            decided["decimal"] = survey.decimal_mark(cells, source, setting("decimal"))
        if times and config.date_order is None and config.time_format is None:
            stamps = self._time_values(config, wanted, times)
            decided["date_order"] = survey.date_order(stamps, source, setting("date_order"))
        return config.model_copy(update=decided)

    def description(self) -> str:
        parts = ["one payload a line"]
        if (layout := self.layout) is not None:
            parts = [f"a table with {SEPARATORS[layout.separator]}"]
            parts += [f"header on line {layout.header_line}"] * (layout.header_line > 1)
            parts += ["row names in the first column"] * layout.has_row_names
        if self._file.code_page is not None:
            parts.append(f"code page {self._file.code_page} (else use --encoding)")
        return ", ".join(parts)

    def _entries(self, last_time: bool = False) -> Iterator[Entry]:
        if self.layout is None:
            return payload_entries(self._file, self._limits.payload_bytes, last_time=last_time)
        return table_entries(self._file, self.layout, last_time=last_time)

    def _cells(self, names: set[str] | None) -> survey.Rows:
        """Of the named columns, and of those like `b.0` that spread a named array."""
        columns = [
            column
            for column in (self.layout.names if self.layout else ())
            if column and (names is None or {column, column.partition(".")[0]} & names)
        ]
        for number, row in self._entries():
            if isinstance(row, dict):
                yield number, [row[column] for column in columns]

    def _time_values(
        self, config: InputConfig, wanted: Sequence[str], times: list[str]
    ) -> survey.Rows:
        decoder = Decoder(config.model_copy(update={"time": []}), wanted, (), self._limits)
        for number, message in self.messages(None):
            if not isinstance(message, Message):
                continue
            if message.topic is not None:
                return  # a recording is read as it was live, with its arrivals to judge by
            for document in _documents(decoder, message):
                values = [find(document, name) for name in times]
                if ABSENT in values and config.time is None:
                    return
                yield number, values


def _documents(decoder: Decoder, message: Message) -> list[Any]:
    if not isinstance(message.payload, bytes):
        return [message.payload]
    try:
        records = decoder.records(message)
    except Rejected:
        return []
    return [record.fields.raw for record in records if not isinstance(record, Rejected)]
