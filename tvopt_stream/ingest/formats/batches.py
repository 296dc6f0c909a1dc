"""Splitting a decoded document into its records."""

from collections.abc import Collection
from typing import Any

from tvopt_stream.codec import pack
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
    readings = _readings(document, config)
    return _batch(*readings) if readings else [RawRecord(document)]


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


def _readings(
    document: dict[str, Any], config: InputConfig
) -> tuple[list[Any], dict[str, Any]] | None:
    """The list in it that has the pivot's names, and what stands beside that list."""
    if config.pivot and (readings := _list_with(config.pivot.name, document)):
        return readings, _without(document, readings)
    return None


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
    check_batch(range(sum(map(len, lists.values()))))
    size, copied = _size(shared), 0
    records: RawRecords = []
    for device, items in lists.items():
        for item in _records(items, {}):
            if isinstance(item, Rejected):
                records.append(item)
                continue
            readings, beside = _readings(item.document, config) or ([item.document], {})
            count = len(records) + len(readings)
            copied += len(readings) * (size + len(device) + _size(beside))
            check_batch(range(count), copied // count)
            records += _records(readings, shared | beside, device)
    return records


def _batch(records: list[Any], shared: dict[str, Any]) -> RawRecords:
    if not records:
        raise Rejected(Reason.NO_READING, "the batch is empty")
    check_batch(records, _size(shared))
    return _records(records, shared)


def _records(records: list[Any], shared: dict[str, Any], device: str | None = None) -> RawRecords:
    return [
        RawRecord(shared | record, device=device)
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


def _size(shared: dict[str, Any]) -> int:
    """Not as JSON: orjson ends the process if a very long list leaves it no memory."""
    return len(pack(shared)) if shared else 0
