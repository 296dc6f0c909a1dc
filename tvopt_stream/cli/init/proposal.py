"""From a sample and the user's flags to the settings of a stream."""

import argparse
from collections.abc import Sequence

from rich.console import Console

from tvopt_stream.cli.init import dialogue, problems
from tvopt_stream.cli.init.sample import Row, columns_of, read_rows, with_lists_spread
from tvopt_stream.cli.init.times import guess_time
from tvopt_stream.cli.init.topics import common_filter, named_topics, topics_of
from tvopt_stream.cli.init.writing import Setting
from tvopt_stream.config.input import InputConfig
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.values import ValueParser, as_id


class Proposal:
    """`reading` says how to decode the sample; its `topic` is the user's, or matches all."""

    def __init__(
        self, arguments: argparse.Namespace, messages: Sequence[Message], reading: InputConfig
    ) -> None:
        self._arguments = arguments
        self._rows = read_rows(messages, reading)
        self._all_topics = topics_of(self._rows)
        self._named = named_topics(self._rows)
        if self._named:
            self._rows = read_rows(messages, reading.model_copy(update={"topic": self._named}))
        self.problem = problems.frame_problem(self._rows)
        if not self.problem:
            self._rows = with_lists_spread(self._rows)
        columns = columns_of(self._rows, ValueParser(decimal=reading.decimal)).values()
        self._missing = sorted({code for column in columns for code in column.sentinels()})
        self._spelling = ValueParser(self._missing, reading.decimal)
        self._columns = columns_of(self._rows, self._spelling)
        self.time = dialogue.named("--time", arguments.time or [], self._columns)
        self.time = self.time or guess_time(self._columns)
        self._key = None if self._named else problems.guess_key(self._rows, self._columns)
        self._is_partial = False

    def complete(self, console: Console) -> None:
        """Show the fields, and choose the problem unless the messages name it."""
        dialogue.show_fields(self._columns, self.time, console)
        arguments = self._arguments
        if self.problem and arguments.target is None:
            return
        choices = {n: c for n, c in self._columns.items() if n not in (*self.time, self._key)}
        if not any(column.kind == "number" for column in choices.values()):
            raise Failure("no field of the sample holds numbers")
        target = dialogue.choose_target(arguments.target, choices, may_ask=arguments.file != "-")
        features = dialogue.named("--features", arguments.features or [], choices)
        self.problem = [] if features else problems.rating_problem(choices, target)
        if self.problem:
            return
        if not self._named:
            self._rows = self._rows_of_devices_with(target)
        left_out: list[str] = []
        if not features:
            nearby = columns_of(self._rows, self._spelling).values()
            features, left_out = problems.choose_features(
                [c for c in nearby if c.kind == "number" and c.name in choices.keys() - {target}]
            )
        self.problem = problems.regression_problem(choices[target], features, left_out)
        complete = sum(row.values.keys() >= {*features} for row in self._rows)
        self._is_partial = complete < 0.75 * len(self._rows)
        used = {name.partition(".")[0] for name in (target, *features)}
        if self._named:
            self._named = {name: topic for name, topic in self._named.items() if name in used}
            self.time = [name for name in self.time if name.partition(".")[0] in used]

    def settings(self, reading: InputConfig) -> list[Setting]:
        settings = [self._topic()]
        if self._key is not None:
            settings.append(Setting("key", self._key, "One tracker for each value of this field."))
        if self._is_partial or len(self._named) > 1:
            note = 'Fields come in separate messages. Also: "all", "clock", or a field\'s name.'
            settings.append(Setting("join", {"trigger": "any"}, note))
        settings += self._time()
        if reading.date_order is not None:
            settings.append(Setting("date_order", reading.date_order))
        if reading.decimal == "," or self._arguments.decimal or self._groups_digits():
            settings.append(Setting("decimal", reading.decimal or "."))
        if self.problem[0].value == "factorization":
            settings.append(Setting("x_format", "none", "x grows with every new user and item."))
        note = 'Values that mean "no reading"; null, nan and unavailable always do.'
        codes = [int(code) if code.is_integer() else code for code in self._missing]
        return [*settings, Setting("missing", codes or [-999], note, active=bool(codes))]

    def _rows_of_devices_with(self, target: str) -> list[Row]:
        def device(row: Row) -> tuple[str | None, str | None]:
            return row.topic, as_id(row.values.get(self._key or ""))

        devices = {device(row) for row in self._rows if target in row.values}
        return [row for row in self._rows if device(row) in devices]

    def _groups_digits(self) -> bool:
        numeric = [column for column in self._columns.values() if column.kind == "number"]
        return self._spelling.decimal == "." and any(
            "," in str(value) for column in numeric for value in column.readings
        )

    def _topic(self) -> Setting:
        if self._named:
            return Setting("topic", self._named, "Each topic's payload becomes the named field.")
        topics, given = topics_of(self._rows), self._arguments.topic
        note = "What `run` listens to. Each + or # names a key, which has its own tracker."
        if topics and (given is None or topics != self._all_topics):
            return Setting("topic", common_filter(topics), note)
        return Setting("topic", given or "sensors/+/data", note)

    def _time(self) -> list[Setting]:
        if not self.time:
            note = "Seconds between readings. With no time field, a replay counts rows of this."
            return [Setting("period", 1.0, note, active=False)]
        settings = [Setting("time", self.time[0] if len(self.time) == 1 else self.time)]
        if len(self.time) > 1 or self._columns[self.time[0]].kind == "text":
            note = "Times that name no zone are read as UTC unless this is set."
            settings.append(Setting("timezone", "Europe/Rome", note, active=False))
        return settings
