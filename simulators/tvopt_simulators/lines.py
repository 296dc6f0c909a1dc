"""Writing JSON Lines."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import BinaryIO

import orjson

from tvopt_simulators.fleet import Message


def write_lines(
    messages: Iterable[Message], file: BinaryIO, *, with_topics: bool, real_time: bool
) -> None:
    for message in messages:
        line = _with_topic(message) if with_topics else message.payload
        if real_time:
            file.flush()
            time.sleep(max(0.0, message.t - time.time()))
        file.write(line + b"\n")
    file.flush()


def _with_topic(message: Message) -> bytes:
    """As `mosquitto_sub -F %j` records a message."""
    return orjson.dumps(
        {
            "tst": datetime.fromtimestamp(message.t, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f%z"),
            "topic": message.topic,
            "qos": 0,
            "retain": 0,
            "payloadlen": len(message.payload),
            "payload": message.payload.decode(),
        }
    )
