"""A short-lived client, with which `check --connect` tries a broker out."""

import asyncio
import secrets
import time
from statistics import median
from typing import Self

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.mqtt.causes import ConnectionLost
from tvopt_stream.mqtt.connection import ANSWER_SECONDS, REQUEST_ID, Connection
from tvopt_stream.mqtt.control_packets import (
    Connect,
    empty_qos_2_packet,
    reason_name,
)
from tvopt_stream.mqtt.outbox import FIRST_ID
from tvopt_stream.mqtt.packets import PUBACK, Delivery, Traffic, puback_packet, publish_packet
from tvopt_stream.tasks import wait_event

SILENCE_SECONDS = 2.0
"""A message that has not come after this long is taken as dropped."""
PINGS = 7


class TrialClient:
    """Connected within `async with`, each time under the same random client id."""

    def __init__(self, config: MqttConfig, session_expiry: int = 0) -> None:
        self._config = config
        self.session_expiry = session_expiry
        self.token = secrets.token_hex(4)
        self.heard: list[Delivery] = []
        self._confirmed = 0
        self._refusal: int | None = None
        self._changed = asyncio.Event()

    async def __aenter__(self) -> Self:
        self.connection = Connection(self._config, 0, lambda _: None, self._on_traffic)
        client_id = f"{self._config.client_id or 'tvopt'}-check-{self.token}"
        try:
            await self.connection.open(Connect(client_id, self.session_expiry))
        except BaseException:
            self.connection.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.connection.disconnect()

    async def ping_seconds(self, at_once: int) -> float:
        """The usual time until this many pings are all answered."""
        times = []
        for _ in range(PINGS):
            started = time.monotonic()
            await self.connection.ping(at_once)
            times.append(time.monotonic() - started)
        return median(times)

    async def offer(self, topic: str) -> int:
        """The MQTT 5 broker's verdict on a QoS 2 message, which is then never released."""
        return await self.connection.request(empty_qos_2_packet(REQUEST_ID, topic))

    async def publish(self, topic: str, qos: int, count: int = 1) -> None:
        """Publish empty messages, and wait until the broker has taken them."""
        connection, self._confirmed = self.connection, 0
        for number in range(count):
            await self._confirmations(qos * (number + 1 - connection.granted.receive_maximum))
            packet_id = qos * (FIRST_ID + number)
            connection.write(publish_packet(topic.encode(), b"", packet_id, False, connection.v5))
        await self._confirmations(qos * count)
        await connection.ping()

    async def wait_heard(self, count: int) -> bool:
        while len(self.heard) < count:
            if not await self._next_traffic(SILENCE_SECONDS):
                return False
        return True

    async def _confirmations(self, count: int) -> None:
        while self._confirmed < count:
            if self._refusal is not None:
                raise ConnectionLost(f"the broker said {reason_name(PUBACK, self._refusal)!r}")
            if not await self._next_traffic(ANSWER_SECONDS):
                raise ConnectionLost("the broker stayed silent")

    async def _next_traffic(self, seconds: float) -> bool:
        self._changed.clear()
        return await self.connection.unless_lost(wait_event(seconds, self._changed))

    def _on_traffic(self, traffic: Traffic) -> None:
        self.heard += traffic.deliveries
        self._confirmed += len(traffic.confirmed)
        if traffic.refused:
            self._refusal = traffic.refused[0][1]
        ids = [each.packet_id for each in traffic.deliveries if each.packet_id]
        if acks := b"".join(map(puback_packet, ids)):
            self.connection.write(acks)
        if traffic.deliveries or traffic.confirmed or traffic.refused:
            self._changed.set()
