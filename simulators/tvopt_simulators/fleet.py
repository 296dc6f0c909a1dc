"""The messages of several devices of one kind, in the order of their time stamps."""

import heapq
from collections.abc import Iterator
from itertools import islice, takewhile
from operator import attrgetter
from typing import NamedTuple

import orjson

from tvopt_simulators.scenario import Scenario

DEFAULT_TOPIC = "sim/{name}/{key}"


class Message(NamedTuple):
    t: float
    topic: str
    payload: bytes


def messages(
    scenario: Scenario,
    *,
    keys: int = 1,
    topic: str = DEFAULT_TOPIC,
    start: float = 0.0,
    count: int | None = None,
    duration: float | None = None,
) -> Iterator[Message]:
    """Each key's first `count` frames within `duration` seconds; endless without either."""

    def of_key(key: int) -> Iterator[Message]:
        own_topic = topic.format(name=scenario.name, key=f"unit-{key + 1}")
        for sample in islice(scenario.samples(key, start), count):
            yield Message(sample.t, own_topic, orjson.dumps(sample.payload))

    merged = heapq.merge(*map(of_key, range(keys)), key=attrgetter("t"))
    if duration is None:
        return iter(merged)
    end = round(start + duration, 9)
    return takewhile(lambda message: message.t < end, merged)
