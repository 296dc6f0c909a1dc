"""The messages of several devices of one kind, in the order of their time stamps."""

import heapq
from collections.abc import Iterator
from itertools import islice, repeat, takewhile
from operator import itemgetter
from typing import NamedTuple

import orjson

from tvopt_simulators.scenario import Scenario, Unit

DEFAULT_TOPIC = "sim/{name}/{key}"


class Message(NamedTuple):
    t: float
    topic: str
    payload: bytes


class Fleet:
    """Each key's first `count` frames within `duration` seconds; endless without either."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        keys: int = 1,
        topic: str = DEFAULT_TOPIC,
        start: float = 0.0,
        count: int | None = None,
        duration: float | None = None,
    ) -> None:
        self._units = [
            (topic.format(name=scenario.name, key=f"unit-{key + 1}"), Unit(scenario, key))
            for key in range(keys)
        ]
        self._start, self._count, self._duration = start, count, duration

    def __iter__(self) -> Iterator[Message]:
        return (self.message(t, key) for t, key in self.schedule())

    def schedule(self) -> Iterator[tuple[float, int]]:
        """When each frame is due, and from which key."""
        times = (
            zip(islice(unit.times(self._start), self._count), repeat(key))
            for key, (_, unit) in enumerate(self._units)
        )
        merged = heapq.merge(*times, key=itemgetter(0))
        if self._duration is None:
            return iter(merged)
        end = round(self._start + self._duration, 9)
        return takewhile(lambda due: due[0] < end, merged)

    def message(self, t: float, key: int) -> Message:
        topic, unit = self._units[key]
        return Message(t, topic, orjson.dumps(unit.sample(t).payload))

    def set_point_topics(self) -> dict[str, Unit]:
        """The units that obey set points, by the topic on which each listens."""
        return {f"{topic}/set": unit for topic, unit in self._units if unit.is_controlled}


def messages(
    scenario: Scenario,
    *,
    keys: int = 1,
    topic: str = DEFAULT_TOPIC,
    start: float = 0.0,
    count: int | None = None,
    duration: float | None = None,
) -> Iterator[Message]:
    """The messages of a `Fleet` that gets no set points."""
    return iter(
        Fleet(scenario, keys=keys, topic=topic, start=start, count=count, duration=duration)
    )
