"""What a sample is like, before a problem is chosen: its format, records, time, devices, fields."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from tvopt_stream.cli.init import dialogue, joins, long_rows, names, problems, shape, times
from tvopt_stream.cli.init.devices import guess_key
from tvopt_stream.cli.init.quality import is_flag
from tvopt_stream.cli.init.sample import Columns, Row, columns_of, read_rows, with_lists_spread
from tvopt_stream.cli.init.topics import named_topics, topics_of
from tvopt_stream.config.input import InputConfig, PivotConfig
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.values import ValueParser, as_id

Settle = Callable[[InputConfig], InputConfig]
"""Decides a config's spellings of times and numbers from the whole file."""


class Survey:
    """`reading` says how to decode the sample; its `topic` is the user's, or matches all."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        messages: Sequence[Message],
        reading: InputConfig,
        settle: Settle,
    ) -> None:
        self.target: str | None = arguments.target
        self.named_topics: dict[str, str] = {}
        self.batch: str | None = None
        self.pivot: PivotConfig | None = None
        self.key: list[str] = []
        self.format = shape.guess_format(messages, reading)
        rows = self._records(messages, reading.model_copy(update={"format": self.format}))
        self.frame_problem = [] if arguments.anchors else problems.frame_problem(rows)
        if not self.frame_problem:
            rows = with_lists_spread(rows)
        columns = columns_of(rows, ValueParser(decimal=reading.decimal))

        self.time = dialogue.named("--time", arguments.time or [], columns)
        if not self.time and self.format != "sparkplug":
            self.time = times.guess_time(rows, columns)
        is_one = len(self.time) == 1
        self.time_spelling = times.spelling_by_name(columns[self.time[0]]) if is_one else {}
        timed = settle(reading.model_copy(update={"time": self.time, **self.time_spelling}))
        rows = times.with_stamps(rows, self.time, timed)
        self.has_default_time = "t" in columns
        self.has_text_time = any(columns[name].kind == "text" for name in self.time)

        if not (self.named_topics or self.frame_problem or self.format == "sparkplug"):
            self.pivot = long_rows.guess_pivot(columns, self.time, self.target)
        if not self.named_topics:
            rows = self._with_keys(rows, columns)
        self.roles = self._roles(columns)
        """What each field of a record does, if it is no reading."""
        if self.pivot is not None:
            rows = long_rows.pivoted(rows, self.pivot)
        elif not isinstance(messages[0].payload, bytes):
            measured = [n for n, c in columns.items() if c.kind == "number" and n not in self.roles]
            rows = joins.without_gaps_of_a_sparse_table(rows, measured)
        self.rows = rows
        plain = (
            columns if self.pivot is None else columns_of(rows, ValueParser((), reading.decimal))
        )
        self.codes = sorted({code for column in plain.values() for code in column.sentinels()})
        """The numbers that seem to mean "no reading"."""
        self.parser = ValueParser(self.codes, reading.decimal)
        self.columns = columns_of(rows, self.parser)

    @property
    def readings(self) -> Columns:
        """The fields from which a problem can be made."""
        return {n: c for n, c in self.columns.items() if self.pivot or n not in self.roles}

    def _records(self, messages: Sequence[Message], reading: InputConfig) -> list[Row]:
        rows = read_rows(messages, reading)
        self.all_topics = topics_of(rows)
        update: dict[str, Any] = {}
        if named := named_topics(rows):
            self.named_topics = update["topic"] = named
            messages = [each for each in messages if each.topic is not None]  # others have no name
        elif batch := shape.guess_batch(messages, reading, self.target):
            self.batch = update["batch"] = batch
            self.target = self.target and self._by_name(self.target, batch, rows)
        return read_rows(messages, reading.model_copy(update=update)) if update else rows

    def _by_name(self, target: str, batch: str, rows: Sequence[Row]) -> str:
        """A target that is given by its place in a batch, as the field or the tag that is there."""
        inner = shape.inside_batch(target, batch)
        if inner != target and inner in names.READING_VALUE:
            entry = target.removesuffix(inner)
            for name, value in rows[0].values.items():
                if name.startswith(entry) and name in names.READING_NAME and isinstance(value, str):
                    return value
        return inner

    def _with_keys(self, rows: list[Row], columns: Columns) -> list[Row]:
        pivot = self.pivot
        taken = {*self.time, *(pivot.fields if pivot else ()), self.target or ""}
        if any(name in names.USER for name in columns) and any(n in names.ITEM for n in columns):
            taken |= {name for name in columns if name in names.USER or name in names.ITEM}
        self.key = key = guess_key(rows, columns, taken, pivot.name if pivot else None)
        return [
            row._replace(key="/".join([row.key, *(str(as_id(row.values.get(n))) for n in key)]))
            for row in rows
        ]

    def _roles(self, columns: Columns) -> dict[str, str]:
        roles = dict.fromkeys(self.time, "the time") | dict.fromkeys(self.key, "the key")
        if self.pivot is not None:
            for name, column in columns.items():
                role = "a quality flag" if is_flag(column) else "not the reading's name or value"
                roles.setdefault(name, "a time stamp" if times.is_stamp(column) else role)
            roles |= dict.fromkeys(self.pivot.fields, "the pivot")
        return roles
