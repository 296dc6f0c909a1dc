"""A stream's standing link to the broker: it reconnects, and loses nothing in either direction."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import structlog

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.errors import ConfigError
from tvopt_stream.mqtt.causes import ConnectionLost
from tvopt_stream.mqtt.connection import REQUEST_ID, Connection
from tvopt_stream.mqtt.control_packets import NEVER_EXPIRES, Connack, Connect
from tvopt_stream.mqtt.packets import PUBREC, Delivery, Traffic, puback_packet, publish_packet
from tvopt_stream.mqtt.reordering import ReorderBuffer, SortKey
from tvopt_stream.mqtt.retry import Retry
from tvopt_stream.mqtt.sender import Closing, Sender, shown
from tvopt_stream.mqtt.status import StatusTopic
from tvopt_stream.mqtt.subscriptions import Subscriptions
from tvopt_stream.rate_limit import RateLimitedLog
from tvopt_stream.tasks import run_with_helpers

RECEIVE_MAXIMUM = 1000
"""Frames that an MQTT 5 broker may send ahead, and so the most that one commit covers."""


class Session(NamedTuple):
    """What a link is to the broker."""

    client_id: str
    persistent: bool
    subscriptions: Sequence[str] = ()
    outdated: Sequence[str] = ()
    """Filters of an earlier config, which the broker may still hold for this session."""
    status_topic: str | None = None
    held: Sequence[str] = ()
    """Filters of the last run. If the broker has kept the session, they have a queue."""
    head_start: float = 0.0
    """Seconds for which a resumed session publishes nothing, so that its queue comes first."""


class Listener:
    """What a link tells its owner."""

    def connected(self, session_present: bool) -> None:
        pass

    def subscribed(self) -> None:
        """The broker now holds the session's filters, and no outdated ones."""

    def delivered(self, deliveries: list[Delivery]) -> None:
        """Each must be acknowledged in turn, whatever its QoS."""

    def place_of(self, delivery: Delivery) -> SortKey | None:
        """What to sort it by, within `mqtt.reorder_window`."""
        return None

    def outbox_shrank(self) -> None:
        pass

    def expired(self, message: Outgoing) -> None:
        """The message was not sent, because its time was over."""


class Link:
    """Keeps one session connected. Its owner acknowledges what comes, and queues what goes."""

    def __init__(
        self,
        config: MqttConfig,
        limits: Limits,
        session: Session,
        stats: StreamStats,
        listener: Listener,
    ) -> None:
        self._config = config
        self._limits = limits
        self._session = session
        self._stats = stats
        self._listener = listener
        self._where = {"stream": stats.name, "broker": str(config.address)}
        self._sender = Sender(config, self._on_dropped, self._on_shrank, self._on_explained)
        self._subscriptions = Subscriptions(
            session.subscriptions, session.outdated, session.held, config.qos
        )
        self._status = StatusTopic(session.status_topic) if session.status_topic else None
        self.outbox = self._sender.outbox
        self.reading = True
        self._connection: Connection | None = None
        self._acknowledgements: list[bytes] = []
        """One for each delivery that the owner has yet to acknowledge; empty at QoS 0."""
        self._delivered = 0
        self._head_start = 0.0
        self._reorder = ReorderBuffer(
            config.reorder_window, limits, listener.place_of, self._deliver, lambda: self.reading
        )
        self._subscribed = asyncio.Event()
        self._retry = Retry()
        self._outage_log = RateLimitedLog(most=1, seconds=60)
        self._limits_log = RateLimitedLog(most=1, seconds=3600)
        self._refusals_log = RateLimitedLog()

    async def run(self) -> None:
        """Stay connected until cancelled; then say `offline` and leave."""
        while True:
            self._connection = connection = Connection(
                self._config, self._limits.payload_bytes, self._on_accepted, self._on_traffic
            )
            started, delay = time.monotonic(), 0.0
            try:
                await connection.open(self._request())
                await connection.unless_lost(self._serve(connection))
                await connection.disconnect()
            except (ConnectionLost, ConfigError) as error:
                lost = error if isinstance(error, ConnectionLost) else ConnectionLost(str(error))
                delay = self._after_loss(lost, connection.accepted, time.monotonic() - started)
            except asyncio.CancelledError:
                await self._say_goodbye(connection)
                raise
            finally:
                self._drop(connection)
            await asyncio.sleep(delay)

    @property
    def persistent(self) -> bool:
        return self._session.persistent

    @property
    def is_reordering(self) -> bool:
        """Whether what is delivered now has been held back and sorted."""
        return self._reorder.is_open

    @property
    def outbox_full(self) -> bool:
        limits = self._limits
        return self.outbox.count >= limits.queue or self.outbox.bytes >= limits.queue_bytes

    def publish(self, message: Outgoing) -> None:
        """Queue a message; `flush` sends what is queued."""
        self.outbox.add(message)

    def flush(self) -> None:
        self._sender.flush()
        self._stats.unconfirmed = self.outbox.count

    def expire_waiting(self) -> None:
        """Send nothing that waits and has a time limit, as the clock that set it was wrong."""
        for message in [each for each in self.outbox.waiting if each.expires]:
            self.outbox.withdraw(message)
            self._listener.expired(message)

    def acknowledge(self, count: int) -> None:
        """Acknowledge the oldest `count` deliveries."""
        packets = b"".join(self._acknowledgements[:count])
        del self._acknowledgements[:count]
        if packets and self._connection is not None:
            self._connection.write(packets)

    def trust_sent(self, after: int) -> None:
        """Stop waiting for the confirmation of what was sent after this position, if possible."""
        self._sender.trust_sent(after)

    def set_reading(self, reading: bool) -> None:
        """Not reading is the only way to hold back QoS 0, or a broker that overshoots."""
        self.reading = reading
        if self._connection and self._connection.accepted and self._subscribed.is_set():
            self._connection.transport.set_reading(reading)

    def _request(self) -> Connect:
        return Connect(
            self._session.client_id,
            NEVER_EXPIRES if self._session.persistent else 0,
            self._status.will(self._sender.refusals.allowed) if self._status else None,
            min(RECEIVE_MAXIMUM, self._limits.queue),
        )

    def _on_accepted(self, granted: Connack) -> None:
        self._stats.connected = True
        self._stats.not_ready = "subscribing"
        self._sender.refusals.restrict(granted.max_qos, granted.retain_available)
        self._warn_of_flags()
        self._subscriptions.connected(granted.session_present)
        self._subscribed.clear()
        if self.persistent and (expiry := granted.session_expiry) not in (None, NEVER_EXPIRES):
            self._warn_of_limit("the broker keeps frames only for a time", seconds=expiry)
        self._head_start = self._session.head_start if granted.session_present else 0.0
        self._reorder.connected(granted.session_present)
        self._listener.connected(granted.session_present)

    async def _serve(self, connection: Connection) -> None:
        """Returns only if the connection is to be replaced."""
        if self._sender.refusals.suspect is not None:
            await connection.ping()  # a broker that closes even now does not object to the suspect
        await self._subscriptions.update(connection)
        self._sender.refusals.takes_qos_1 |= any(self._subscriptions.granted.values())
        if self._head_start:
            await asyncio.sleep(self._head_start)
        self._sender.attach(connection)
        if self._subscriptions.all_granted:
            self._subscribed.set()
        await run_with_helpers(
            self._become_ready(), self._renew(connection), self._sender.watch(connection)
        )

    async def _renew(self, connection: Connection) -> None:
        await self._subscriptions.renew(connection, self._is_idle, lambda: self._delivered)
        self._subscribed.set()
        for topic, qos in self._subscriptions.granted.items():
            if qos < self._config.qos:
                self._warn_of_limit("the broker grants only QoS 0", topic, topic=topic)

    def _is_idle(self) -> bool:
        return self.reading and not (self._acknowledgements or self._reorder.held)

    async def _become_ready(self) -> None:
        await self._subscribed.wait()
        self.set_reading(self.reading)
        self._listener.subscribed()
        if (status := self._status) is not None:
            status.published = await self._sender.send_first(status.online)
            if status.try_will_again():
                return
            if not status.has_will:
                self._warn_of_limit("the broker refuses a will; a crash leaves the status `online`")
        self._stats.not_ready = None
        self._outage_log = RateLimitedLog(most=1, seconds=60)
        client_id, filters = self._session.client_id, list(self._session.subscriptions)
        structlog.get_logger().info(
            "connected", **self._where, client_id=client_id, subscribed=filters
        )
        await asyncio.Future()

    def _on_traffic(self, traffic: Traffic) -> None:
        if deliveries := traffic.deliveries:
            self._delivered += len(deliveries)
            acks = [puback_packet(each.packet_id) if each.packet_id else b"" for each in deliveries]
            if traffic.at_qos_2:
                received = {puback_packet(it): puback_packet(it, PUBREC) for it in traffic.at_qos_2}
                acks = [received.get(ack, ack) for ack in acks]
            if not self._subscriptions.asked:
                # These are from the session's queue, which proves that the filters are held.
                # aedes leaves the device's retain flag on them, as if they were old copies.
                self._subscribed.set()
                deliveries = [_as_queued(each) if each.retained else each for each in deliveries]
            (self._reorder.hold if self._reorder.is_open else self._deliver)(deliveries, acks)
        if self.outbox.count or self._stats.unconfirmed:
            self._sender.on_traffic(traffic)

    def _deliver(self, deliveries: list[Delivery], acknowledgements: list[bytes]) -> None:
        self._acknowledgements += acknowledgements
        self._listener.delivered(deliveries)

    def _on_shrank(self) -> None:
        self._stats.unconfirmed = self.outbox.count
        self._listener.outbox_shrank()

    def _on_explained(self) -> None:
        self._retry.clear_suspicion()
        self._warn_of_flags()

    def _warn_of_flags(self) -> None:
        allowed = self._sender.refusals.allowed
        if allowed.qos < self._config.qos:
            self._warn_of_limit("the broker takes only QoS 0, so frames and answers can be lost")
        if not allowed.retain:
            self._warn_of_limit("the broker takes no retained messages; all go without that flag")

    def _on_dropped(self, message: Outgoing, cause: str | None) -> None:
        topic = shown(message.topic)
        if cause is None:
            self._listener.expired(message)
        elif self._status is not None and message is self._status.online:
            self._warn_of_limit(
                "the broker refused the status; allow its topic, or change mqtt.status",
                cause=cause,
                topic=topic,
            )
        else:
            self._stats.publishes_refused += 1
            details = {"cause": cause, "topic": topic, "bytes": len(message.payload)}
            self._refusals_log.warning("the broker refused a prediction", **self._where, **details)

    def _after_loss(self, lost: ConnectionLost, accepted: bool, lasted: float) -> float:
        """Name the cause, and return the seconds until the next attempt."""
        cause, pending = str(lost), self._subscriptions.pending
        self._stats.reconnects += accepted
        closing = self._sender.after_closing() if lost.unexplained else Closing.UNRELATED
        if closing is Closing.NARROWED:
            self._stats.not_ready = f"{cause} over a message, and the link is finding out why"
            return 0.0
        if not accepted:
            delay = self._retry.after_failed_attempt()
            if not lost.by_broker:
                self._sender.refusals.forget()
            if self._status is not None:
                self._status.attempt_failed(lost.by_broker)
        elif pending is not None and closing is Closing.UNRELATED and not lost.taken_over:
            delay = self._retry.after_failed_attempt()
            if lost.unexplained:
                cause += f" over the subscription to {pending!r}; check its access rules"
        else:
            delay = self._retry.after_connection(lasted, lost.unexplained or lost.taken_over)
            if lost.taken_over or self._retry.suspects_clash:
                cause = (
                    f"client id clash: another client {'is' if lost.taken_over else 'seems to be'} "
                    f"using {self._session.client_id!r}; stop it, or give each its own "
                    "mqtt.client_id"
                )
                if not lost.taken_over:
                    cause += ". If there is none, a proxy or the network cuts each connection"
            elif closing is Closing.POSSIBLY:
                delay = 0.0  # the other keys wait until the message is found
        self._stats.not_ready = cause
        self._outage_log.warning(
            "not connected", cause, **self._where, cause=cause, retry_in=round(delay, 1)
        )
        return delay

    def _warn_of_limit(self, event: str, sort: str | None = None, **details: Any) -> None:
        self._limits_log.warning(event, sort, **self._where, **details)

    async def _say_goodbye(self, connection: Connection) -> None:
        self._stats.not_ready = "stopping"
        if not connection.accepted:
            return
        self._sender.detach()
        if (status := self._status) is not None:
            if not status.published and status.has_will:
                return  # an `online` may stand, and closing with no goodbye sets off the will
            if status.published:
                qos, retain = self._sender.refusals.allowed
                topic, packet_id = status.online.topic, REQUEST_ID if qos else 0
                connection.write(
                    publish_packet(topic, b"offline", packet_id, retain, connection.v5)
                )
        await connection.disconnect()

    def _drop(self, connection: Connection) -> None:
        connection.close()
        self._connection = None
        self._stats.connected = False
        if self._status is not None:
            self._status.published = False
        # The broker sends these again; their packet ids mean nothing on the next connection.
        self._acknowledgements = [b""] * len(self._acknowledgements)
        self._reorder.disconnected()
        self._sender.detach()


def _as_queued(delivery: Delivery) -> Delivery:
    """A retained copy that was not acknowledged on the last connection stays one."""
    return delivery._replace(retained=delivery.redelivered)
