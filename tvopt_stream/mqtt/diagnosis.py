"""Trying a broker out for `check --connect`, without a message that a consumer would act on.

MQTT has no dry run. But an MQTT 5 broker judges a QoS 2 message when it arrives, and Mosquitto
delivers it only when the client releases it, which is never done here. On other brokers a topic is
tested by a message one level below it.
"""

import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Literal, NamedTuple

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.config.topics import filters_overlap
from tvopt_stream.mqtt.causes import ConnectionLost
from tvopt_stream.mqtt.control_packets import reason_name
from tvopt_stream.mqtt.packets import FIRST_FAILURE_CODE, LARGEST_PACKET, PUBREC
from tvopt_stream.mqtt.subscriptions import subscribe
from tvopt_stream.mqtt.trial_client import TrialClient

NAGLE_SECONDS = 0.025
"""A second small packet that comes this much later has waited for TCP's delayed acknowledgement."""
QUEUE_TRIAL = 1100
"""A little over the 1,000 messages that Mosquitto queues by default."""


class Finding(NamedTuple):
    """One line of the report. A `fault` keeps the daemon from working; a `note` does not."""

    level: Literal["ok", "note", "fault"]
    text: str


class Target(NamedTuple):
    """A topic that the daemon publishes on, with a key that no device has."""

    topic: str
    shown: str
    drives_device: bool = False


class Diagnosis:
    """Uses client ids of its own and no will, so a running daemon notices nothing."""

    def __init__(
        self, config: MqttConfig, filters: Sequence[str], targets: Sequence[Target]
    ) -> None:
        self._config = config
        self._filters = filters
        self._targets = targets
        self._qos: int = config.qos
        self._as_v5 = config.model_copy(update={"protocol": "5"})
        self._dry_run = False
        self._holds_qos_2 = False

    async def run(self, report: Callable[[Finding], None]) -> None:
        try:
            async with TrialClient(self._config) as client:
                report(Finding("ok", f"logged in to {self._config.address}"))
                for finding in await _round_trip(client):
                    report(finding)
        except ConnectionLost as lost:
            report(Finding("fault", str(lost)))
            return
        # A 3.1.1 client gets the same limits, but is not told of them.
        with contextlib.suppress(ConnectionLost):
            async for finding in self._over_mqtt_5():
                report(finding)
        for topic_filter in self._filters:
            report(await self._try_filter(topic_filter))
        for target in self._targets:
            report(await self._try_target(target))

    async def _over_mqtt_5(self) -> AsyncIterator[Finding]:
        async with TrialClient(self._as_v5) as client:
            granted, config = client.connection.granted, self._config
            self._qos, self._dry_run = min(self._qos, granted.max_qos), granted.max_qos == 2
            if self._qos < config.qos:
                yield Finding("note", f"{_ONLY_QOS_0} (Mosquitto: remove max_qos)")
            if not granted.retain_available:
                yield Finding(
                    "note",
                    "the broker retains nothing, so a client that comes later sees no status and "
                    "no discovery (Mosquitto: retain_available true)",
                )
            if (size := granted.largest_packet) < LARGEST_PACKET:
                unknown = config.protocol != "5" and not config.max_packet_size
                advice = f"; set mqtt.max_packet_size = {size}" if unknown else ""
                yield Finding("note", f"the broker takes packets of up to {size} bytes{advice}")
            if not self._qos:
                return
            # Wildcards do not match a topic that starts with `$`, so nobody else hears this one.
            private = f"$tvopt-check/{client.token}"
            await subscribe(client.connection, private, 1)
            if self._dry_run:
                await client.offer(private)
            await client.publish(private, 1)
            if not await client.wait_heard(1):
                return
            self._dry_run = self._holds_qos_2 = self._dry_run and len(client.heard) == 1
            if config.max_rate is None and (kept := await self._queued(client)) < QUEUE_TRIAL:
                yield Finding(
                    "note",
                    f"the broker kept only {kept} of {QUEUE_TRIAL} messages for an absent client, "
                    "so a restart can lose frames (Mosquitto: max_queued_messages 1000000)",
                )

    async def _queued(self, sender: TrialClient) -> int:
        absent = TrialClient(self._as_v5, session_expiry=60)
        topic = f"$tvopt-check/{absent.token}"
        async with absent:
            await subscribe(absent.connection, topic, 1)
        await sender.publish(topic, 1, count=QUEUE_TRIAL)
        async with absent:
            await absent.wait_heard(QUEUE_TRIAL)
        absent.session_expiry = 0
        async with absent:  # a clean start ends the session
            return len(absent.heard)

    async def _try_filter(self, topic_filter: str) -> Finding:
        try:
            async with TrialClient(self._config) as client:
                granted = await subscribe(client.connection, topic_filter, self._qos)
        except ConnectionLost as lost:
            named = topic_filter in str(lost)
            return Finding("fault", str(lost) if named else f"{topic_filter}: {lost}; {_ALLOW}")
        if granted < self._qos:
            self._qos = granted
            return Finding("note", f"subscribed to {topic_filter}, but {_ONLY_QOS_0}")
        return Finding("ok", f"subscribed to {topic_filter}")

    async def _try_target(self, target: Target) -> Finding:
        try:
            if self._dry_run and (self._holds_qos_2 or not target.drives_device):
                return await self._offer(target)
            return await self._publish_below(target)
        except ConnectionLost as lost:
            return Finding("fault", f"cannot publish on {target.shown}: {lost}; {_ALLOW}")

    async def _offer(self, target: Target) -> Finding:
        async with TrialClient(self._as_v5) as client:
            code = await client.offer(target.topic)
        if code >= FIRST_FAILURE_CODE:
            raise ConnectionLost(reason_name(PUBREC, code))
        return Finding("ok", f"may publish on {target.shown}")

    async def _publish_below(self, target: Target) -> Finding:
        topic, shown = f"{target.topic}/check", f"{target.shown}/check"
        if any(filters_overlap(each, topic) for each in self._filters):
            return Finding("note", f"{target.shown} is not tested: a stream would hear the test")
        readable = True
        async with TrialClient(self._config) as listener, TrialClient(self._config) as client:
            try:
                await subscribe(listener.connection, topic, self._qos)
            except ConnectionLost:
                readable = False
            try:
                await client.publish(topic, self._qos)
            except ConnectionLost as lost:
                raise ConnectionLost(f"{lost} over a test message on {shown}") from None
            if not readable:
                return Finding("note", f"the broker took {shown}, which this account cannot read")
            if not await listener.wait_heard(1):
                raise ConnectionLost(f"a test message on {shown} did not come back")
        return Finding("ok", f"may publish below {target.shown}")


_ONLY_QOS_0 = "the broker takes only QoS 0, so frames sent while the daemon is away are lost"
_ALLOW = "allow it in the broker's access rules (Mosquitto: acl_file)"


async def _round_trip(client: TrialClient) -> list[Finding]:
    one, two = await client.ping_seconds(1), await client.ping_seconds(2)
    findings = [Finding("ok", f"a round trip takes {1000 * one:.1f} ms")]
    if two - one > max(NAGLE_SECONDS, one / 2):
        delay = f"the broker holds small packets back for {1000 * (two - one):.0f} ms"
        findings.append(Finding("note", f"{delay} (Mosquitto: set_tcp_nodelay true)"))
    return findings
