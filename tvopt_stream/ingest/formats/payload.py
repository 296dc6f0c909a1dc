"""Telling a payload's format from its content, and splitting a batch."""

import codecs
from collections.abc import Collection
from typing import Any

import orjson

from tvopt_stream.ingest.formats.influx import influx_parts, is_influx
from tvopt_stream.ingest.formats.json import parse_leniently
from tvopt_stream.ingest.formats.part import RawRecord, check_batch
from tvopt_stream.ingest.formats.senml import is_senml, senml_parts
from tvopt_stream.ingest.paths import ABSENT, find
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import ValueParser, shown

TELEGRAF_BATCH = "metrics"


class Splitter:
    """`wanted` are the fields that the stream reads; `batch` names a list of records."""

    def __init__(self, wanted: Collection[str], batch: str | None, spelling: ValueParser) -> None:
        self._wanted = wanted
        self._batch = batch
        self._spelling = spelling

    def of_bytes(self, payload: bytes) -> list[RawRecord | Rejected]:
        """For a payload that is not strict JSON."""
        # Firmware in C may send the string's closing zero along.
        payload = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\0").strip()
        if payload[:1] in (b"{", b"["):
            return self.of_document(parse_leniently(payload))
        try:
            text = payload.decode()
        except UnicodeDecodeError:
            raise Rejected(Reason.MALFORMED, f"not UTF-8 text: {shown(payload)}") from None
        if is_influx(text):
            return influx_parts(text)
        if self._spelling.spells_a_value(text):
            return [RawRecord(text)]
        raise Rejected(
            Reason.MALFORMED, f"not JSON, a bare value or Influx line protocol: {shown(text)}"
        )

    def of_document(self, document: Any) -> list[RawRecord | Rejected]:
        if isinstance(document, list) and _holds_records(document) and not self._serves(document):
            if all(isinstance(item, dict) for item in document) and is_senml(document):
                return senml_parts(document, self._wanted)
            return _batch(document, {})
        if isinstance(document, dict):
            records = find(document, self._batch or TELEGRAF_BATCH)
            if isinstance(records, list) and (
                self._batch or (_holds_records(records) and not self._serves(document))
            ):
                return _batch(records, _without(document, records))
        return [RawRecord(document)]

    def _serves(self, document: Any) -> bool:
        """Whether the config reaches into the list by index, as `0.temperature` does."""
        prefix = f"{TELEGRAF_BATCH}." if isinstance(document, dict) else tuple("0123456789")
        return any(
            name.startswith(prefix) and find(document, name) is not ABSENT for name in self._wanted
        )


def _holds_records(items: list[Any]) -> bool:
    return any(isinstance(item, dict) for item in items)


def _batch(records: list[Any], shared: dict[str, Any]) -> list[RawRecord | Rejected]:
    if not records:
        raise Rejected(Reason.NO_READING, "the batch is empty")
    check_batch(records, len(orjson.dumps(shared)))
    return [
        RawRecord(shared | record)
        if isinstance(record, dict)
        else Rejected(Reason.WRONG_SHAPE, f"record {index} of the batch is not an object")
        for index, record in enumerate(records)
    ]


def _without(document: dict[str, Any], records: list[Any]) -> dict[str, Any]:
    """What a batch's records share: all that stands beside their list."""
    return {
        name: _without(value, records) if isinstance(value, dict) else value
        for name, value in document.items()
        if value is not records
    }
