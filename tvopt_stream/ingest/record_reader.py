"""What the config makes of each raw record: its filter, key, time, defaults and pivot."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import orjson

from tvopt_stream.codec import pack
from tvopt_stream.config.input import as_list
from tvopt_stream.ingest.address import DEFAULT_KEY, Address, address_of
from tvopt_stream.ingest.derive.evaluation import ExtendedFields
from tvopt_stream.ingest.field_plan import FieldPlan
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.formats.raw_record import RawRecord, RawRecords
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import ABSENT, as_object, find
from tvopt_stream.ingest.pivot import Pivot
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.sources import DEFAULT_TIME, Source, checked_key
from tvopt_stream.ingest.stamp_reader import (
    EARLIEST_DATE,
    LARGEST_SECONDS,
    LATEST_DATE,
    StampReader,
)
from tvopt_stream.ingest.time.history import digest_of
from tvopt_stream.ingest.values import as_id, shown

_LARGEST_REWRITTEN = 2**20
"""Bytes. To write more as JSON takes so much memory that orjson may end the process."""


def _digest(content: tuple[Any, ...], payload: object, alone: bool) -> bytes:
    """Of a record's document, stamp and offset, and so the same for any spacing of the payload.

    `alone` says that the payload holds no other record.
    """
    if type(payload) is bytes and len(payload) > _LARGEST_REWRITTEN:
        written = payload if alone else pack(content)
        if len(written) > _LARGEST_REWRITTEN:
            return digest_of(written)
    return digest_of(orjson.dumps(content, str))


class RecordReader:
    """Turns a format's raw records into a stream's records."""

    def __init__(self, plan: FieldPlan, has_plain_keys: bool) -> None:
        self._plan, self._has_plain_keys = plan, has_plain_keys
        self._config = config = plan.config
        self._parser = plan.parser
        self._stamps = StampReader(config)
        self._key_fields = as_list(config.key)
        self._pivot = config.pivot and Pivot(config.pivot)
        self._kept_when_empty = {*self._key_fields, *as_list(config.time), *config.filter}
        self._kept_when_empty.update(config.pivot.fields if config.pivot else ["t"])
        self._undefaulted = [
            n for n in plan.required if n not in (*config.defaults, *plan.dispensable)
        ]

    def of_row(self, row: Mapping[str, Any]) -> RawRecord:
        """A table's empty cell is left out where a join or a default can stand in for it."""
        plan, kept, defaults = self._plan, self._kept_when_empty, self._config.defaults
        document = dict(row)
        if plan.joins or defaults:
            for name, cell in row.items():
                is_empty = cell is None or cell == ""
                if is_empty and (name in defaults or (plan.joins and name not in kept)):
                    del document[name]
        return RawRecord(document)

    def read_all(
        self, raw: RawRecords, message: Message, source: Source, key: str
    ) -> list[Record | Rejected]:
        records: list[Record | Rejected] = []
        for each in raw:
            try:
                if isinstance(each, Rejected):
                    raise each
                records.append(self.read(each, message, source, key, alone=False))
            except Rejected as rejected:
                records.append(rejected.with_traceback(None))
        return records

    def read(
        self, raw: RawRecord, message: Message, source: Source, key: str, *, alone: bool
    ) -> Record:
        """`key` is the part that the topic names. A record is `alone` outside a batch."""
        document, plan = raw.document, self._plan
        is_blank = not isinstance(document, dict | list) and self._parser.is_missing(document)
        if is_blank and not plan.joins:
            raise Rejected(Reason.NO_READING, "the payload holds no reading")
        labels = [] if raw.device is None else [_label("the device's name", raw.device)]
        if raw.reset is not None and not document:
            key = _extended(key, labels)
            fields = Fields({}, self._parser)
            return Record(key or DEFAULT_KEY, fields, message, b"", None, reset=raw.reset)
        if source.defaults and isinstance(document, dict):
            document = self._with_defaults(document, source)
        if plan.of_records:
            extended = ExtendedFields(Fields(document, self._parser))
            plan.context.add_constants(extended)
            extended.derive(plan.of_records)
            document = extended.raw
        source.filter.check(document)
        key, member, is_shared = self._address(key, labels, document, source)
        try:
            stamp, other_stamp = self._stamps_of(raw, document, source, message.arrival)
        except Rejected as rejected:
            rejected.key = None if is_shared else key
            raise
        content, units, reading = raw[:3], raw.units, None
        if self._pivot and self._pivot.applies(document, source):
            reading, document, units = self._pivot.reading(document, source.wanted)
            content = (document, stamp, None)
        digest = _digest(content, message.payload, alone)
        if (name := source.name) is not None:
            units = units and {f"{name}.{field}": unit for field, unit in units.items()}
            if reading:
                reading = f"{name}.{reading}"
                document = {f"{name}.{field}": value for field, value in document.items()}
            else:
                # A blank payload clears every field that its topic carries.
                cleared = (f"{name}.{field}" for field in source.wanted if is_blank)
                document = {name: document, **dict.fromkeys(cleared)}
        if plan.feeds:
            document = self._with_schedules(document, message.arrival if stamp is None else stamp)
        return Record(
            key,
            Fields(document, self._parser),
            message,
            digest,
            stamp,
            other_stamp,
            source.topic_filter,
            raw.historical,
            units,
            raw.reset,
            {reading: stamp} if reading else None,
            plan.sends_changes,
            member,
            is_shared,
        )

    def _address(self, path: str, labels: list[str], document: Any, source: Source) -> Address:
        names, lacks = source.key, source.lacks
        if source.key_may_be_nested and _holds(document, self._key_fields):
            names, lacks = self._key_fields, 0
        if labels := labels + [_key_label(document, name) for name in names]:
            path = _extended(path, labels)
        if self._has_plain_keys:
            return Address(path or DEFAULT_KEY)
        has_members, last = self._config.members is not None, labels[-1] if labels else None
        return address_of(path, lacks, has_members=has_members, last=last)

    def _with_schedules(self, document: Any, sent: float) -> dict[str, Any]:
        """Each schedule that the document holds, as pieces under the schedule's name."""
        extended = as_object(document)
        for feed in self._plan.feeds:
            extended.pop(feed.name, None)
            if (pieces := feed.pieces(document, sent)) is not None:
                extended[feed.name] = pieces
        return extended

    def _with_defaults(self, document: dict[str, Any], source: Source) -> dict[str, Any]:
        """A record that lacks other fields too is no row, but perhaps a target on its own."""
        defaults = {n: value for n, value in source.defaults.items() if find(document, n) is ABSENT}
        if not self._plan.joins and any(find(document, n) is ABSENT for n in self._undefaulted):
            defaults = {name: defaults[name] for name in defaults if name not in source.wanted}
        return document | defaults

    def _stamps_of(
        self, raw: RawRecord, document: Any, source: Source, arrival: float
    ) -> tuple[float | None, float | None]:
        names, is_default = source.time, self._config.time is None
        if is_default and raw.stamp is not None:
            return self._stamps.of_number("the time stamp", raw.stamp), None
        if is_default and raw.offset is not None:
            if raw.offset < -LARGEST_SECONDS:
                raise Rejected(Reason.BAD_TIME, f"the relative time {raw.offset:g} is too large")
            return arrival + raw.offset if raw.offset else None, None
        values = [find(document, name) for name in names]
        if not values:
            is_read = is_default and source.name is None
            return self._date_in(find(document, DEFAULT_TIME), arrival) if is_read else (None, None)
        if ABSENT not in values:
            return self._stamps.read(names, values, arrival)
        is_bare = self._plan.joins and not isinstance(document, dict | list)
        if is_default or is_bare or source.feeds_schedule:
            return raw.stamp and self._stamps.of_number("the time stamp", raw.stamp), None
        raise Fields(document).missing(names[values.index(ABSENT)])

    def _date_in(self, value: Any, arrival: float) -> tuple[float | None, float | None]:
        """A `t` that the problem reads may be a temperature. Only a date is taken for the time."""
        with suppress(Rejected):
            stamps = self._stamps.read([DEFAULT_TIME], [value], arrival)
            if EARLIEST_DATE <= stamps[0] < LATEST_DATE:
                return stamps
        return None, None


def _extended(key: str, labels: list[str]) -> str:
    return checked_key("/".join([key, *labels] if key else labels))


def _holds(document: Any, names: list[str]) -> bool:
    return all(find(document, name) is not ABSENT for name in names)


def _key_label(document: Any, name: str) -> str:
    value = find(document, name)
    if value is ABSENT:
        raise Fields(document).missing(name)
    return _label(name, value)


def _label(name: str, value: Any) -> str:
    if not (label := as_id(value)):
        raise Rejected(Reason.BAD_KEY, f"{name} is {shown(value)}, which cannot name a key")
    return label
