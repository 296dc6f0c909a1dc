"""A stream's standing link to the broker: it reconnects, and loses nothing in either direction."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import aiomqtt
import structlog
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.errors import ConfigError
from tvopt_stream.mqtt.connection import (
    MOST_IN_FLIGHT,
    Connection,
    ConnectionLost,
    reason_name,
)
from tvopt_stream.mqtt.options import client_options
from tvopt_stream.mqtt.outbox import FIRST_ID, Outbox
from tvopt_stream.mqtt.packets import (
    FIRST_FAILURE_CODE,
    LONGEST_TOPIC,
    Delivery,
    Traffic,
    puback_packet,
    publish_packet,
)
from tvopt_stream.mqtt.retry import Retry

NEVER_EXPIRES = 0xFFFFFFFF
RECEIVE_MAXIMUM = 1000
STATUS_PACKET_ID = FIRST_ID - 1
PUBLISH_OVERHEAD = 10
CLOSINGS_TO_GIVE_UP = 5
REPEAT_LOG_AFTER = 60.0
GOODBYE_SECONDS = 2.0


class Session(NamedTuple):
    client_id: str
    persistent: bool
    subscriptions: Sequence[str] = ()
    outdated: Sequence[str] = ()
    """Filters of an earlier config, which the broker may still hold for this session."""
    status_topic: str | None = None


class Listener:
    """What a link tells its owner."""

    def connected(self, session_present: bool) -> None:
        pass

    def subscribed(self) -> None:
        """The broker now holds the session's filters, and no outdated ones."""

    def delivered(self, deliveries: list[Delivery]) -> None:
        """Each must be acknowledged in turn, whatever its QoS."""

    def outbox_shrank(self) -> None:
        pass


class Link:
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
        self._log = structlog.get_logger().bind(stream=stats.name, broker=str(config.address))
        self.outbox = Outbox()
        self._connection: Connection | None = None
        self._ready: Connection | None = None
        self._unacknowledged: list[int] = []
        self.reading = True
        self._retry = Retry()
        self._logged: dict[str, float] = {}
        self._suspect: Outgoing | None = None
        self._closings = 0

    async def run(self) -> None:
        """Stay connected until cancelled; then say `offline` and leave."""
        while True:
            opened = None
            try:
                self._connection = connection = Connection(
                    self._options(), self._limits.payload_bytes, self._accepted, self._on_traffic
                )
                await connection.open()
                await self._subscribe(connection)
                opened = time.monotonic()
                await connection.keep_alive()
            except (ConnectionLost, ConfigError) as lost:
                delay = self._after_loss(lost, opened)
            except asyncio.CancelledError:
                await self._say_goodbye()
                raise
            finally:
                self._drop_connection()
            await asyncio.sleep(delay)

    @property
    def persistent(self) -> bool:
        return self._session.persistent

    @property
    def outbox_full(self) -> bool:
        limits = self._limits
        return self.outbox.count >= limits.queue or self.outbox.bytes >= limits.queue_bytes

    def publish(self, message: Outgoing) -> None:
        """Queue a message; `flush` sends what is queued."""
        size = len(message.topic) + len(message.payload) + PUBLISH_OVERHEAD
        if len(message.topic) > LONGEST_TOPIC or (
            self._ready and size > self._ready.largest_packet
        ):
            self._refused(message, "it is larger than the broker takes")
        else:
            self.outbox.add(message)

    def flush(self) -> None:
        connection, qos = self._ready, self._config.qos
        # At QoS 0 only the outbox's limit bounds the socket's buffer; a ping's answer retries.
        if connection and connection.wire and (qos or not connection.wire.congested):
            window = max(connection.most_in_flight - 1, 1)  # one is the status message's
            if packets := self.outbox.take_packets(qos, window, connection.v5):
                connection.write(b"".join(packets))
        self._stats.unconfirmed = self.outbox.count

    def acknowledge(self, count: int) -> None:
        """Acknowledge the oldest `count` deliveries."""
        packet_ids = self._unacknowledged[:count]
        del self._unacknowledged[:count]
        acks = b"".join([puback_packet(packet_id) for packet_id in packet_ids if packet_id])
        if acks and self._connection is not None:
            self._connection.write(acks)

    def trust_sent(self, after: int) -> None:
        """Stop waiting for the confirmation of what was sent, unless some is at or before `after`.

        A broker that sets a Receive Maximum must be waited for all the same.
        """
        connection, oldest = self._ready, self.outbox.oldest_in_flight
        if not (connection and connection.wire and oldest and oldest.position > after):
            return
        if not connection.wire.congested and connection.most_in_flight == MOST_IN_FLIGHT:
            while self.outbox.oldest_in_flight is not None:
                self.outbox.drop_oldest_in_flight()

    def set_reading(self, reading: bool) -> None:
        """Not reading is the only way to hold back QoS 0, or a broker that overshoots."""
        self.reading = reading
        if self._ready is not None and self._ready.wire is not None:
            self._ready.wire.set_reading(reading)

    def _options(self) -> dict[str, Any]:
        session = self._session
        options = client_options(self._config) | {"identifier": session.client_id}
        if session.status_topic:
            options["will"] = aiomqtt.Will(session.status_topic, b"offline", 1, retain=True)
        if self._config.protocol != "5":
            return options | {"clean_session": not session.persistent}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call,unused-ignore]
        properties.ReceiveMaximum = min(RECEIVE_MAXIMUM, self._limits.queue)
        properties.SessionExpiryInterval = NEVER_EXPIRES if session.persistent else 0
        return options | {"clean_start": not session.persistent, "properties": properties}

    def _accepted(self, session_present: bool) -> None:
        self._stats.connected = True
        self._stats.not_ready = "subscribing"
        self._listener.connected(session_present)

    async def _subscribe(self, connection: Connection) -> None:
        """On every connection: a broker may have lost the session, or keep an older one."""
        session, qos = self._session, self._config.qos
        if session.outdated:
            await connection.unsubscribe(session.outdated)
            self._session = session._replace(outdated=())
        if filters := session.subscriptions:
            for topic, code in zip(filters, await connection.subscribe(filters, qos), strict=False):
                if code >= FIRST_FAILURE_CODE:
                    raise ConnectionLost(
                        f"the broker refused the subscription to {topic!r}; check its access rules"
                    )
                if code < qos:
                    self._log.warning("the broker grants only QoS 0", topic=topic)
        self._ready = connection
        self._stats.not_ready = None
        self._logged.clear()
        self._log.info("connected", client_id=session.client_id, subscribed=list(filters))
        self._publish_status(connection, b"online")
        self.set_reading(self.reading)
        self._listener.subscribed()
        self.flush()
        self._listener.outbox_shrank()

    def _on_traffic(self, traffic: Traffic) -> None:
        if deliveries := traffic.deliveries:
            self._unacknowledged += [delivery.packet_id for delivery in deliveries]
            self._listener.delivered(deliveries)
        if count := self.outbox.count:
            for packet_id in traffic.confirmed:
                self.outbox.settle(packet_id)
            for packet_id, code in traffic.refused:
                if (message := self.outbox.settle(packet_id)) is not None:
                    self._refused(message, reason_name(PacketTypes.PUBACK, code))
            self.flush()
            if self.outbox.count < count:
                self._listener.outbox_shrank()

    def _after_loss(self, lost: Exception, opened: float | None) -> float:
        cause = str(lost)
        by_broker = isinstance(lost, ConnectionLost) and lost.by_broker
        if opened is None and not (self._stats.connected and by_broker):
            delay = self._retry.after_failed_attempt()
        else:
            self._stats.reconnects += 1
            evicted = by_broker and not self._closed_over_a_message()
            lasted = 0.0 if opened is None else time.monotonic() - opened
            delay = self._retry.after_connection(lasted, evicted)
        certain = isinstance(lost, ConnectionLost) and lost.taken_over
        if certain or self._retry.suspects_clash:
            cause = (
                f"client id clash: another client {'is' if certain else 'seems to be'} using "
                f"{self._session.client_id!r}; stop it, or give each its own mqtt.client_id"
            )
        self._stats.not_ready = cause
        self._warn("not connected", cause, retry_in=round(delay, 1))
        return delay

    def _closed_over_a_message(self) -> bool:
        """A 3.1.1 broker refuses a message by closing. Resent for ever, it would block the rest."""
        oldest = self.outbox.oldest_in_flight
        self._closings = self._closings + 1 if oldest and oldest is self._suspect else 1
        self._suspect = oldest
        if oldest is not None and self._closings >= CLOSINGS_TO_GIVE_UP:
            self.outbox.drop_oldest_in_flight()
            self._refused(oldest, "the broker closes the connection each time it is sent")
        return self._closings > 1

    def _refused(self, message: Outgoing, cause: str) -> None:
        self._stats.publishes_refused += 1
        topic = message.topic[:200].decode(errors="replace")
        self._warn(
            "the broker refused a prediction", cause, topic=topic, bytes=len(message.payload)
        )

    def _warn(self, event: str, cause: str, **details: Any) -> None:
        now = time.monotonic()
        if now >= self._logged.get(cause, 0.0):
            self._logged[cause] = now + REPEAT_LOG_AFTER
            self._log.warning(event, cause=cause, **details)

    def _publish_status(self, connection: Connection, status: bytes) -> None:
        if topic := self._session.status_topic:
            connection.write(
                publish_packet(topic.encode(), status, STATUS_PACKET_ID, True, connection.v5)
            )

    async def _say_goodbye(self) -> None:
        self._stats.not_ready = "stopping"
        if (connection := self._ready) is not None:
            self.set_reading(True)
            self._publish_status(connection, b"offline")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(GOODBYE_SECONDS):
                    await connection.disconnect()

    def _drop_connection(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._ready = None
        self._stats.connected = False
        # The broker sends these again; their packet ids mean nothing on the next connection.
        self._unacknowledged = [0] * len(self._unacknowledged)
        self.outbox.send_again()
