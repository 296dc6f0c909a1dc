"""Measuring how long messages wait at the broker, which MQTT does not tell.

A stream with set points sends itself the time. That echo queues with the frames, so whatever comes
after it reached the broker after that time: through a restart, an overload or a frozen network.
"""

import asyncio
import contextlib
import time

from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.mqtt.link import Link
from tvopt_stream.rate_limit import RateLimitedLog
from tvopt_stream.store.protocols import Log

ECHOES_AN_AGE = 5
"""In the shortest `max_age`. A frame may seem older than it is by one interval."""
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.01, 1.0
WARN_AFTER = 10.0


class Echo:
    """Keeps the log's `sent_after` up to date."""

    def __init__(self, topic: str, log: Log, stats: StreamStats) -> None:
        self.topic = topic
        self._log = log
        self._stats = stats
        age = min(point.age_limit(0.0) for point in stats.config.publish.values())
        self._interval = min(max(age / ECHOES_AN_AGE, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        self._awaited_since: float | None = None
        self._warnings = RateLimitedLog(most=1, seconds=60.0)

    async def run(self, link: Link) -> None:
        while True:
            await asyncio.sleep(self._interval)
            if not self._stats.connected:
                continue
            self._send(link)
            if time.time() - (self._awaited_since or time.time()) > WARN_AFTER:
                self._warnings.warning(
                    "no echo has come back, so no set point is sent",
                    stream=self._stats.name,
                    topic=self.topic,
                    cause="a long backlog, or access rules that deny reading or writing the topic",
                )

    def connected(self, link: Link, session_present: bool) -> None:
        self._awaited_since = time.time()
        if not session_present:  # nothing has been queued
            self._log.sent_after = self._awaited_since
        self._send(link)

    def _send(self, link: Link) -> None:
        now = time.time()
        link.publish(Outgoing(self.topic.encode(), b"%r" % now, expires=now + LONGEST_INTERVAL))
        link.flush()

    def hear(self, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            if not retained and 0 < (sent := float(payload)) <= time.time():
                self._log.sent_after, self._awaited_since = sent, None

    def queued(self, now: float) -> float:
        """The longest that a message which comes now can have waited at the broker."""
        return max(now - self._log.sent_after, 0.0)
