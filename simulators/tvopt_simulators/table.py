"""Writing frames as a table, as a logger would export them."""

import csv
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

import orjson

from tvopt_simulators.fleet import Message

FIRST_ROW = datetime(2025, 1, 6, tzinfo=UTC).timestamp()
"""In the past, so that live frames can follow a table that was learnt first."""


def write_table(messages: Iterable[Message], file: TextIO) -> None:
    """CSV with the first frame's fields. An absent field is an empty cell, and a list one cell."""
    writer = None
    for message in messages:
        row = {
            name: orjson.dumps(value).decode() if isinstance(value, list | dict) else value
            for name, value in orjson.loads(message.payload).items()
        }
        row["t"] = datetime.fromtimestamp(message.t, UTC).replace(tzinfo=None).isoformat(" ")
        if writer is None:
            writer = csv.DictWriter(file, list(row), lineterminator="\n")
            writer.writeheader()
        writer.writerow(row)
    file.flush()
