"""Writing JSON Lines."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import BinaryIO

import orjson

from tvopt_simulators.clock import WALL_CLOCK, Clock
from tvopt_simulators.fleet import Message


def write_lines(
    messages: Iterable[Message],
    file: BinaryIO,
    *,
    with_topics: bool,
    real_time: bool,
    clock: Clock = WALL_CLOCK,
) -> None:
    """With `real_time`, each message waits until `clock` reaches its stamp."""
    for message in messages:
        line = _with_topic(message) if with_topics else message.payload
        if real_time:
            file.flush()
            time.sleep(clock.seconds_until(message.t))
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
