"""Splitting a decoded document into its records."""

from collections.abc import Collection
from typing import Any

import orjson

from tvopt_stream.config.input import InputConfig
from tvopt_stream.ingest.formats.raw_record import RawRecord, RawRecords, check_batch
from tvopt_stream.ingest.paths import ABSENT, find
from tvopt_stream.ingest.rejection import Reason, Rejected

TELEGRAF_BATCH = "metrics"


def split_document(document: Any, config: InputConfig, wanted: Collection[str]) -> RawRecords:
    if is_list_of_records(document, wanted):
        return _batch(document, {})
    if not isinstance(document, dict):
        return [RawRecord(document)]
    path, _, last = (config.batch or "").rpartition(".")
    if last == "*":
        devices = find(document, path) if path else document
        if isinstance(devices, dict):
            return _of_devices(devices, _without(document, devices) if path else {}, config)
    records = find(document, config.batch or TELEGRAF_BATCH)
    if isinstance(records, list) and (
        config.batch
        or (_holds_records(records) and not _is_indexed(document, wanted, f"{TELEGRAF_BATCH}."))
    ):
        return _batch(records, _without(document, records))
    return _of_object(document, config)


def is_list_of_records(document: Any, wanted: Collection[str]) -> bool:
    return (
        isinstance(document, list)
        and _holds_records(document)
        and not _is_indexed(document, wanted, *"0123456789")
    )


def _is_indexed(document: Any, wanted: Collection[str], *prefixes: str) -> bool:
    """Whether the config reaches into the list by index, as `0.temperature` does."""
    return any(name.startswith(prefixes) and find(document, name) is not ABSENT for name in wanted)


def _holds_records(items: list[Any]) -> bool:
    return any(isinstance(item, dict) for item in items)


def _of_object(document: dict[str, Any], config: InputConfig) -> RawRecords:
    """Itself, or the records of the list in it that has the pivot's names."""
    if config.pivot and (readings := _list_with(config.pivot.name, document)):
        return _batch(readings, _without(document, readings))
    return [RawRecord(document)]


def _list_with(name: str, document: dict[str, Any]) -> list[Any] | None:
    for value in document.values():
        if isinstance(value, list) and any(find(item, name) is not ABSENT for item in value):
            return value if _holds_records(value) else None
        if isinstance(value, dict) and (found := _list_with(name, value)):
            return found
    return None


def _of_devices(devices: dict[str, Any], shared: dict[str, Any], config: InputConfig) -> RawRecords:
    """Each object or list of objects is a device's. The other values are shared by all."""
    lists = {
        name: [value] if isinstance(value, dict) else value
        for name, value in devices.items()
        if isinstance(value, dict) or (isinstance(value, list) and _holds_records(value))
    }
    if not lists:
        raise Rejected(Reason.NO_READING, "no device in the batch has a record")
    shared = shared | {name: value for name, value in devices.items() if name not in lists}
    check_batch(range(sum(map(len, lists.values()))), len(orjson.dumps(shared)))
    records: RawRecords = []
    for device, items in lists.items():
        for item in _batch(items, {}):
            for record in [item] if isinstance(item, Rejected) else _of_object(item[0], config):
                if isinstance(record, RawRecord):
                    record = RawRecord(shared | record.document, device=device)
                records.append(record)
    check_batch(records)
    return records


def _batch(records: list[Any], shared: dict[str, Any]) -> RawRecords:
    if not records:
        raise Rejected(Reason.NO_READING, "the batch is empty")
    check_batch(records, len(orjson.dumps(shared)))
    return [
        RawRecord(shared | record)
        if isinstance(record, dict)
        else Rejected(Reason.WRONG_SHAPE, f"record {index} of the batch is not an object")
        for index, record in enumerate(records)
    ]


def _without(document: dict[str, Any], records: object) -> dict[str, Any]:
    """What a batch's records share: all that stands beside them."""
    return {
        name: _without(value, records) if isinstance(value, dict) else value
        for name, value in document.items()
        if value is not records
    }
