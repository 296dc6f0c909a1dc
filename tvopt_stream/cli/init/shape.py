"""How a sample's payloads hold their records: the format, and the list that is a batch."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from tvopt_stream.cli.init import names
from tvopt_stream.cli.init.sample import read_records
from tvopt_stream.config.input import InputConfig
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.files.documents import is_array_of_objects
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import ABSENT, find, leaves
from tvopt_stream.ingest.time.dates import is_time

SPARKPLUG_TOPICS = "spBv1.0/"
_MESSAGES_TRIED = 50


def guess_format(messages: Sequence[Message], reading: InputConfig) -> str:
    binary = [m for m in messages[:_MESSAGES_TRIED] if _is_binary(m.payload)]
    if any((message.topic or "").startswith(SPARKPLUG_TOPICS) for message in messages):
        return "sparkplug"
    if len(binary) <= len(messages[:_MESSAGES_TRIED]) / 2:
        return "auto"
    causes = []
    for name in ("msgpack", "cbor"):
        try:
            records = read_records(binary, reading.model_copy(update={"format": name}))
        except Failure as failure:
            causes.append(f"as {name}, {failure}")
            continue
        if sum(isinstance(record.fields.raw, dict) for record in records) > len(binary) / 2:
            return name
    raise Failure("; ".join(["the payloads are binary, and in no known format", *causes]))


def guess_batch(
    messages: Sequence[Message], reading: InputConfig, target: str | None
) -> str | None:
    """The path of a list of records, or of an object whose keys name devices, ending in `*`."""
    documents = [r.fields.raw for r in read_records(messages[:_MESSAGES_TRIED], reading)]
    votes = Counter(_batch(d, target) for d in documents if isinstance(d, dict))
    paths = [path for path in votes if path is not None]
    if votes[None] >= len(documents) / 2 or not paths:
        return None
    if len(paths) > 1 and len(parents := {path.rpartition(".")[0] for path in paths}) == 1:
        return f"{parents.pop()}.*".lstrip(".")  # each message has the list of another device
    return max(paths, key=votes.__getitem__)


def inside_batch(name: str, batch: str | None) -> str:
    """A field's name in a record, from its path in the whole payload.

    >>> inside_batch("feeds.0.nox", "feeds")
    'nox'
    """
    return re.sub(rf"^{re.escape(batch)}\.\d+\.", "", name) if batch else name


def _batch(document: dict[str, Any], target: str | None) -> str | None:
    has_target = target is not None and find(document, target) is not ABSENT
    for path, node in _objects(document, ""):
        if not has_target and _names_devices(node, target):
            return f"{path}*"
        for name, entries in node.items():
            if name == "ratings" or not is_array_of_objects(entries):
                continue
            # An ordinary message may hold a list too, such as the gateways that heard it.
            if target is None:
                is_batch = _are_records(entries) and len(entries) + 2 >= _numbers_in(node)
            elif has_target:
                is_batch = _are_records(entries) and inside_batch(target, path + name) != target
            else:
                is_batch = any(target in map(str, chain(*leaves(entry))) for entry in entries)
            if is_batch:
                return path + name
    return None


def _objects(node: dict[str, Any], path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    yield path, node
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _objects(value, f"{path}{name}.")


def _are_records(entries: list[dict[str, Any]]) -> bool:
    """Whether each has a time of its own, or names the reading that it holds."""
    return any(
        name in names.TIME
        or name == "t"
        or name in names.READING_VALUE
        or (isinstance(value, str) and is_time(value))
        for name, value in leaves(entries[0])
    )


def _numbers_in(node: dict[str, Any]) -> int:
    flat = {name: value for name, value in node.items() if not isinstance(value, list)}
    return sum(isinstance(value, float) for _, value in leaves(flat))


def _names_devices(node: dict[str, Any], target: str | None) -> bool:
    """Whether several keys each hold records with the same fields."""
    lists = [value for value in node.values() if isinstance(value, list) and value]
    records = [value[0] for value in lists] or [*node.values()]
    records = [record for record in records if isinstance(record, dict)]
    fields = {frozenset(name for name, _ in leaves(record)) for record in records}
    if len(records) < 2 or len(fields) > 1:
        return False
    # Objects that are alike may also be one device's channels, unless the target is in each.
    return bool(lists) if target is None else find(records[0], target) is not ABSENT


def _is_binary(payload: Any) -> bool:
    # A map or a list starts with such a byte in MessagePack and in CBOR, and no text does.
    return isinstance(payload, bytes) and payload[:1] >= b"\x80" and payload[:1] != b"\xef"
