"""Measuring how long messages wait at the broker, which MQTT does not tell.

A stream with set points sends itself the time. That echo queues with the frames, so whatever comes
after it reached the broker after that time: through a restart, an overload or a frozen network.

On some brokers, such as NATS and aedes, an echo can overtake a backlog. So the first echo on a
resumed session is held back until a backlog would have begun. And after an outage with even one
frame, an echo is believed only once the frames have paused.
"""

import asyncio
import contextlib
import time

from tvopt_stream.engine.drive.reading_times import CLOCK_SLACK
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.mqtt.link import Link
from tvopt_stream.rate_limit import RateLimitedLog
from tvopt_stream.store.protocols import Log

ECHOES_AN_AGE = 5
"""In the shortest `max_age`. A reading may seem older than it is by one interval."""
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.01, 1.0
WARN_AFTER = 10.0
OUTAGE_INTERVALS = 3
BACKLOG_LAG = 0.1
"""Seconds from a connection to its backlog's first frame. A loaded NATS took up to 0.007."""
QUIET_TRIPS, QUIET_SECONDS = 2, 0.02
"""A pause that ends a backlog has both: the broker has had turns, and time, to send the rest."""
LONGEST_DOUBT = 5.0
"""Seconds after which an echo is believed on a stream that never pauses."""


class Echo:
    """Keeps the log's `sent_after` up to date."""

    def __init__(
        self, topic: str, link: Link, log: Log, stats: StreamStats, field_age: float
    ) -> None:
        self._link = link
        self.topic = topic
        self._log = log
        self._stats = stats
        age = min(field_age, *(point.age_limit(0.0) for point in stats.config.publish.values()))
        self._interval = min(max(age / ECHOES_AN_AGE, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        self._awaited_since: float | None = None
        self._quiet_trips = 0
        self._last_frame = self._probe = self._doubt_ends = 0.0
        self._warnings = RateLimitedLog(most=1, seconds=60.0)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self._interval)
            if not self._stats.connected:
                continue
            self._send()
            if time.time() - (self._awaited_since or time.time()) > WARN_AFTER:
                self._warnings.warning(
                    "no echo has come back, so no set point is sent",
                    stream=self._stats.name,
                    topic=self.topic,
                    cause="a long backlog, or access rules that deny reading or writing the topic",
                )

    def connected(self, session_present: bool) -> None:
        self._awaited_since, self._probe, self._doubt_ends = time.time(), 0.0, 0.0
        if not session_present:  # nothing has been queued
            self._log.sent_after = self._awaited_since
        self._send()

    def queued(self, now: float, *, is_frame: bool = True) -> float:
        """The longest that a message which comes now can have waited at the broker."""
        if is_frame:
            self._last_frame = now
        waited = now - self._log.sent_after
        return max(waited, 0.0) if waited > -CLOCK_SLACK else now  # a wait that is not known

    def all_acknowledged(self) -> None:
        """The broker is now free to send the rest of a backlog, if there is one."""
        if self._doubt_ends and not self._probe:
            self._probe = self._send()

    def hear(self, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(ValueError):
            is_ours = not retained and 0 < (sent := float(payload)) <= time.time()
            if is_ours and not self._may_have_overtaken(sent):
                self._log.sent_after, self._awaited_since = sent, None
                self._quiet_trips = 0
                self._probe = self._doubt_ends = 0.0

    def _may_have_overtaken(self, sent: float) -> bool:
        if not self._doubt_ends:
            ends_outage = sent - self._log.sent_after > OUTAGE_INTERVALS * self._interval
            if not ends_outage or self._last_frame < self._log.sent_after:
                return False
            self._doubt_ends = time.monotonic() + LONGEST_DOUBT
        if sent == self._probe:
            self._quiet_trips = self._quiet_trips + 1 if sent > self._last_frame else 0
            self._probe = 0.0
            if self._quiet_trips >= QUIET_TRIPS and sent > self._last_frame + QUIET_SECONDS:
                return False
        return time.monotonic() < self._doubt_ends

    def _send(self) -> float:
        now = time.time()
        self._link.publish(
            Outgoing(self.topic.encode(), b"%r" % now, expires=now + LONGEST_INTERVAL)
        )
        self._link.flush()
        return now
