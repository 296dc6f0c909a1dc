"""The payload formats, by the name that a config gives as `format`."""

from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvopt_stream.ingest.formats.base import Format

FORMATS = {
    "auto": "tvopt_stream.ingest.formats.auto:AutoFormat",
    "json": "tvopt_stream.ingest.formats.json:JsonFormat",
    "influx": "tvopt_stream.ingest.formats.influx:InfluxFormat",
    "senml": "tvopt_stream.ingest.formats.senml:SenmlFormat",
    "sparkplug": "tvopt_stream.ingest.formats.sparkplug.host:SparkplugFormat",
    "msgpack": "tvopt_stream.ingest.formats.msgpack:MsgpackFormat",
    "cbor": "tvopt_stream.ingest.formats.cbor:CborFormat",
}
_resolved = cache(resolve_name)  # a cluster asks for each message's key


def format_named(name: str) -> "type[Format]":
    """Imports only this format's module, so the others' libraries need not be installed."""
    found: type[Format] = _resolved(FORMATS[name])
    return found
