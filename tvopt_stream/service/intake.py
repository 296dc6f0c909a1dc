"""From the broker into a stream's log: the session, admission, acknowledgements and the clock."""

import asyncio
import math
import time
from collections.abc import Callable

import structlog

from tvopt_stream.config.chains import loop_warnings
from tvopt_stream.config.root import Config
from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.engine.set_points.age_report import age_warning
from tvopt_stream.engine.set_points.age_rule import AgeRule
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.mqtt.link import Link, Listener, Session
from tvopt_stream.mqtt.packets import Delivery
from tvopt_stream.mqtt.reordering import SortKey
from tvopt_stream.service.echo import BACKLOG_LAG, Echo
from tvopt_stream.service.host_clock import HostClock
from tvopt_stream.service.own_output import OwnOutput
from tvopt_stream.service.places import Places
from tvopt_stream.store.protocols import Log
from tvopt_stream.store.receipts import receipt_of
from tvopt_stream.tasks import run_with_helpers

ALARM_RETRY = 0.5


class Intake(Listener):
    """Appends what a stream's session delivers to its log, and acknowledges it once it is saved.

    `stats` takes the link's counters, and `refuse` each message that is not admitted. No other
    thread may use `decoder`.
    """

    def __init__(
        self,
        config: Config,
        log: Log,
        stats: StreamStats,
        refuse: Callable[[str, Rejected], None],
        decoder: Decoder,
    ) -> None:
        name = stats.name
        self._log = log
        self._stats = stats
        self._refuse = refuse
        self._limits = config.limits
        self._own_output = OwnOutput(config, name)
        for warning in loop_warnings(config, name):
            structlog.get_logger().warning(warning, stream=name)
        self._places = Places(stats.config, decoder)
        self._alarms: dict[int, tuple[float, asyncio.TimerHandle]] = {}
        self._accepting = True
        self._acknowledgeable = 0
        echo_topic = config.echo_topic(name)
        self._wanted = wanted = [*stats.config.subscriptions, *filter(None, [echo_topic])]
        held = log.session.subscriptions
        session = Session(
            f"{config.mqtt.client_id or log.session.client_id}-{name}",
            persistent=config.cluster is not None or config.state.path is not None,
            subscriptions=wanted,
            outdated=[each for each in held if each not in wanted],
            status_topic=config.mqtt.status_topic(name),
            held=held,
            head_start=BACKLOG_LAG if echo_topic else 0.0,
        )
        self.link = Link(config.mqtt, config.limits, session, stats, self)
        self._echo: Echo | None = None
        self._clock = HostClock(log.sent_after)
        if echo_topic:
            rule = AgeRule(decoder.plan)
            self._echo = Echo(echo_topic, self.link, log, stats, rule.shortest_age)
            if doubt := age_warning(rule):
                structlog.get_logger().warning(doubt, stream=name)
        log.session = log.session.including(wanted)
        log.on_saved = self._on_saved

    async def run_link(self) -> None:
        self.mind_clock()
        await run_with_helpers(self.link.run(), *[self._echo.run()] if self._echo else [])

    def close(self) -> None:
        """Take no more messages. Those that are saved are still acknowledged."""
        self._accepting = False
        for _, timer in self._alarms.values():
            timer.cancel()
        self._log.commit(0)
        self.regulate()

    def set_alarm(self, partition: int, due_at: float | None) -> None:
        """Time enters the log where messages do, so that a replay sees both in the same order."""
        earlier, timer = self._alarms.get(partition, (None, None))
        if due_at is not None and due_at != earlier and self._accepting:
            if timer is not None:
                timer.cancel()
            delay = max(due_at - time.time(), 0.0) + 0.001
            timer = asyncio.get_running_loop().call_later(delay, self._ring, partition)
            self._alarms[partition] = due_at, timer

    def connected(self, session_present: bool) -> None:
        self.mind_clock()
        if self._echo is not None:
            self._echo.connected(session_present)
        if not session_present:
            if self.link.persistent and self._log.receipts.current():
                structlog.get_logger().warning(
                    "the broker has forgotten the session; frames sent meanwhile are lost",
                    stream=self._stats.name,
                )
            self._log.receipts.forget()

    def subscribed(self) -> None:
        self._log.session = self._log.session._replace(subscriptions=self._wanted)
        self._log.commit(0)

    def place_of(self, delivery: Delivery) -> SortKey | None:
        return self._places.of(delivery)

    def delivered(self, deliveries: list[Delivery]) -> None:
        if not self._accepting:
            return
        self.mind_clock()
        log, own, echo, admitted = self._log, self._own_output, self._echo, 0
        overflowing = self.link.reading and self._fullness() >= 2
        for topic, payload, packet_id, redelivered, retained in deliveries:
            try:
                if payload is None:
                    cause = f"the payload is over {self._limits.payload_bytes} bytes"
                    raise Rejected(Reason.TOO_LARGE, f"{cause} (limits.payload_bytes)")
                if echo and topic == echo.topic:
                    if not self.link.is_reordering:  # or it may have overtaken older frames
                        echo.hear(payload, retained)
                    continue
                if own.possible and own.matches(topic, payload):
                    raise Rejected(Reason.OWN_OUTPUT, "the daemon published this itself")
                if overflowing and not packet_id:
                    raise Rejected(Reason.OVERLOAD, "QoS 0 cannot be held back any further")
                now = time.time()
                message = Message(topic, payload, now, retained, echo.queued(now) if echo else 0.0)
                partitions, number, receipt = log.partitions_of(message), 0, 0
                if packet_id:
                    receipt = receipt_of(packet_id, topic, payload)
                    number, partitions = log.receipts.admit(receipt, redelivered, partitions)
                if not partitions:
                    raise Rejected(Reason.DUPLICATE, "the broker sent it again")
            except Rejected as rejected:
                self._refuse(topic, rejected)
            else:
                log.append(message, partitions, number, receipt)
                admitted += 1
        log.commit(len(deliveries))
        self._appended(admitted)

    def regulate(self) -> None:
        """Hold the broker back: first by not acknowledging, and then by not reading."""
        fullness = self._fullness()
        if self._acknowledgeable and (fullness < 1 or not self._accepting):
            self.link.acknowledge(self._acknowledgeable)
            self._acknowledgeable = 0
        if fullness >= 1 and self.link.outbox_full:
            self._relieve_outbox()
        # A full outbox empties only by confirmations, so those must be read whatever comes along.
        self.link.set_reading(fullness < 2 or self.link.outbox_full or not self._accepting)

    def _appended(self, messages: int) -> None:
        """The log has new entries, and that many of them are from the broker."""
        self.regulate()

    def _relieve_outbox(self) -> None:
        """The queue is full, and so is the outbox of a link that also publishes."""

    def _fullness(self) -> float:
        """What waits, as a share of the limits."""
        return self._limits.share_of_queue(self._log.unsaved, self._log.unsaved_bytes)

    def _on_saved(self, deliveries: int) -> None:
        self._acknowledgeable += deliveries
        self.regulate()
        if self._echo and not (self._acknowledgeable or self._log.unsaved):
            self._echo.all_acknowledged()

    def mind_clock(self) -> None:
        """If the clock was set back, say so in the log before anything else goes into it."""
        if self._echo is None or not self._accepting or not (back := self._clock.seconds_back()):
            return
        structlog.get_logger().warning(
            "the clock was set back" if back < math.inf else "the clock is behind the last run",
            stream=self._stats.name,
            seconds=round(back if back < math.inf else self._log.sent_after - time.time(), 1),
        )
        self._log.sent_after = max(self._log.sent_after - back, 0.0)
        self.link.expire_waiting()
        self._log.append(ClockEvent.set_back(time.time(), back), self._log.all_partitions)
        self._log.commit(0)
        self._appended(0)

    def _ring(self, partition: int) -> None:
        del self._alarms[partition]
        self.mind_clock()
        if self._fullness() >= 1:
            self.set_alarm(partition, time.time() + ALARM_RETRY)
            return
        now = time.time()
        self._log.append(
            ClockEvent.at(now, self._echo.queued(now, is_frame=False) if self._echo else 0.0),
            [partition],
        )
        self._log.commit(0)
        self._appended(0)
