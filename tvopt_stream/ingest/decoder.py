"""A stream's messages become records, each with its key, its fields and its stamp."""

from collections.abc import Sequence
from typing import Any

import orjson

from tvopt_stream.config.input import InputConfig, as_list
from tvopt_stream.config.limits import Limits
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.formats.json import check_nesting
from tvopt_stream.ingest.formats.part import RawRecord
from tvopt_stream.ingest.formats.payload import TELEGRAF_BATCH, Splitter
from tvopt_stream.ingest.framer import Framer
from tvopt_stream.ingest.join import Join
from tvopt_stream.ingest.join_rules import JoinRules
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import ABSENT, find
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.sources import DEFAULT_TIME, Router, Source, checked_key
from tvopt_stream.ingest.targets import TargetField
from tvopt_stream.ingest.time.history import digest_of
from tvopt_stream.ingest.time.reader import LARGEST_SECONDS, StampReader
from tvopt_stream.ingest.time.sequencer import Sequencer
from tvopt_stream.ingest.values import ValueParser, as_id, shown

DEFAULT_KEY = "default"
# Deleting these leaves the opening brackets, and a letter of each `true` and `false`.
_UNTELLING = bytes(set(range(256)) - set(b"[{us"))


class Decoder:
    """Its records depend on the config and the one message alone."""

    def __init__(
        self,
        config: InputConfig,
        required: Sequence[str],
        optional: Sequence[str],
        limits: Limits,
        target: str | None = None,
    ) -> None:
        self._config = config
        self._largest, self._deepest = limits.payload_bytes, limits.nesting
        self._spelling = spelling = ValueParser(config.missing, config.decimal)
        self._stamps = StampReader(config)
        self._key_fields = as_list(config.key)
        self._router = router = Router(config, [*required, *optional])
        self._splitters = {
            source.topic_filter: Splitter(source.wanted, config.batch, spelling)
            for source in (router.of_files, *router.sources)
        }
        join = config.joining
        self._target = field = TargetField(target, required) if target else None
        self._join = JoinRules(config, join, required, optional, spelling, field) if join else None
        self._is_simple = router.of_files.time == [DEFAULT_TIME] and not (
            isinstance(config.topic, dict)
            or any((config.key, config.filter, config.batch, config.time_unit, config.time_format))
        )

    def new_framer(self) -> Framer:
        if self._join is None:
            return Sequencer(self._config.period, self._target)
        return Join(self._join)

    def forget_topics(self) -> None:
        """Empty the cache of topics, so that keys which have gone take no memory."""
        self._router.clear()

    def records(self, message: Message) -> list[Record | Rejected]:
        """Raises `Rejected`; in a batch, a record that fails takes its place in the list."""
        source, key = self._router[message.topic]
        payload = message.payload
        if not isinstance(payload, bytes):
            return [self._record(RawRecord(dict(payload)), message, source, key)]
        if len(payload) > self._largest:
            cause = f"{len(payload)} bytes is past limits.payload_bytes = {self._largest}"
            raise Rejected(Reason.TOO_LARGE, cause)
        telling = payload.translate(None, _UNTELLING)
        if len(telling) > self._deepest and len(telling.translate(None, b"us")) > self._deepest:
            check_nesting(payload, self._deepest)
        try:
            document = orjson.loads(payload)
        except orjson.JSONDecodeError:
            parts = self._splitters[source.topic_filter].of_bytes(payload)
        else:
            if self._is_simple and type(document) is dict and TELEGRAF_BATCH not in document:
                t = document.get(DEFAULT_TIME)
                if (type(t) is float or type(t) is int) and abs(t) < LARGEST_SECONDS:
                    # The usual frame, by the shortest way.
                    plain = not (self._spelling.missing_numbers or _has_booleans(payload, telling))
                    fields, digest = Fields(document, self._spelling, plain), digest_of(payload)
                    key, topic_filter = key or DEFAULT_KEY, source.topic_filter
                    return [Record(key, fields, message, digest, float(t), None, topic_filter)]
            parts = self._splitters[source.topic_filter].of_document(document)
        if len(parts) == 1 and isinstance(parts[0], RawRecord):
            return [self._record(parts[0], message, source, key)]
        return [self._record_or_rejection(part, message, source, key) for part in parts]

    def _record_or_rejection(
        self, part: RawRecord | Rejected, message: Message, source: Source, key: str
    ) -> Record | Rejected:
        try:
            return part if isinstance(part, Rejected) else self._record(part, message, source, key)
        except Rejected as rejected:
            return rejected.with_traceback(None)

    def _record(self, part: RawRecord, message: Message, source: Source, key: str) -> Record:
        document = part.document
        is_blank = not isinstance(document, dict | list) and self._spelling.is_missing(document)
        if is_blank and self._join is None:
            raise Rejected(Reason.NO_READING, "the payload holds no reading")
        for name, labels in source.filters.items():
            if (label := find(document, name)) is ABSENT:
                raise Rejected(Reason.FILTERED, Fields(document).missing(name).cause)
            if as_id(label) not in labels and "*" not in labels:
                raise Rejected(Reason.FILTERED, f"{name} is {shown(label)}")
        if self._key_fields:
            labels_of_key = [_key_label(document, name) for name in self._key_fields]
            key = checked_key("/".join([key, *labels_of_key] if key else labels_of_key))
        stamp, other_stamp = self._stamps_of(part, source, message.arrival)
        digest = digest_of(orjson.dumps(tuple(part), str))
        if source.name is not None:
            # A blank payload clears every field that its topic carries.
            cleared = (f"{source.name}.{name}" for name in source.wanted if is_blank)
            document = {source.name: document, **dict.fromkeys(cleared)}
        fields = Fields(document, self._spelling)
        key = key or DEFAULT_KEY
        return Record(key, fields, message, digest, stamp, other_stamp, source.topic_filter)

    def _stamps_of(
        self, part: RawRecord, source: Source, arrival: float
    ) -> tuple[float | None, float | None]:
        document, names, is_default = part.document, source.time, self._config.time is None
        if is_default and part.stamp is not None:
            return self._stamps.of_number("the time stamp", part.stamp), None
        if is_default and part.offset is not None:
            if part.offset < -LARGEST_SECONDS:
                raise Rejected(Reason.BAD_TIME, f"the relative time {part.offset:g} is too large")
            return arrival + part.offset if part.offset else None, None
        values = [find(document, name) for name in names]
        if not values:
            return None, None
        if ABSENT not in values:
            return self._stamps.read(names, values, arrival)
        if is_default or (self._join and not isinstance(document, dict | list)):
            return None, None
        raise Fields(document).missing(names[values.index(ABSENT)])


def _has_booleans(payload: bytes, telling: bytes) -> bool:
    return bool(telling.strip(b"[{")) and (b"true" in payload or b"false" in payload)


def _key_label(document: Any, name: str) -> str:
    value = find(document, name)
    if value is ABSENT:
        raise Fields(document).missing(name)
    if not (label := as_id(value)):
        raise Rejected(Reason.BAD_KEY, f"{name} is {shown(value)}, which cannot name a key")
    return label
