"""Bringing a session's subscriptions up to date on each connection."""

import asyncio
from collections.abc import Callable, Sequence

from tvopt_stream.mqtt.causes import ConnectionLost
from tvopt_stream.mqtt.connection import Connection
from tvopt_stream.mqtt.control_packets import reason_name
from tvopt_stream.mqtt.packets import FIRST_FAILURE_CODE, SUBACK

LOOK_SECONDS = 0.05
QUIET_LOOKS = 6
"""The broker's queue counts as drained after this many idle looks in a row with no delivery."""
IDLE_LOOKS = 200
"""Or after this many idle looks in all, on a stream that is never quiet."""


class Subscriptions:
    """Subscribes to new filters at once, and renews the others when the queue has drained.

    A SUBSCRIBE makes the broker send its retained messages, and some brokers send them ahead of
    the session's queue. The newest frame would then come first, and make all queued ones late.
    Renewing is still needed: it brings values that were published at QoS 0, and so not queued,
    and it shows whether the broker still allows the filter.
    """

    def __init__(
        self, wanted: Sequence[str], outdated: Sequence[str], held: Sequence[str], qos: int
    ) -> None:
        self._wanted = wanted
        self._outdated = list(outdated)
        self._held = set(held)
        self._qos = qos
        self._to_renew: list[str] = []
        self._granted_before: set[str] = set()
        self.granted: dict[str, int] = {}
        """The QoS of each filter that this connection has subscribed to."""
        self.asked = False
        """Whether this connection has sent a SUBSCRIBE."""
        self.pending: str | None = None
        """The filter that the broker has yet to answer for."""

    @property
    def all_granted(self) -> bool:
        """Whether this process has seen the session's every filter granted."""
        return self._granted_before.issuperset(self._wanted)

    def connected(self, session_present: bool) -> None:
        if not session_present:
            self._held.clear()
            self._granted_before.clear()
        self._to_renew = [each for each in self._wanted if each in self._held]
        self.granted, self.asked, self.pending = {}, False, None

    async def update(self, connection: Connection) -> None:
        while self._outdated:
            await connection.unsubscribe(self._outdated[-1])
            self._outdated.pop()
        for topic_filter in self._wanted:
            if topic_filter not in self._held:
                await self._subscribe(connection, topic_filter)

    async def renew(
        self, connection: Connection, is_idle: Callable[[], bool], delivered: Callable[[], int]
    ) -> None:
        """`is_idle` says whether all that came is acknowledged, and `delivered` counts it."""
        quiet = idle = 0
        while self._to_renew and quiet < QUIET_LOOKS and idle < IDLE_LOOKS:
            before = delivered()
            await asyncio.sleep(LOOK_SECONDS)
            idle += is_idle()
            quiet = quiet + 1 if is_idle() and delivered() == before else 0
        for topic_filter in self._to_renew:
            await self._subscribe(connection, topic_filter)

    async def _subscribe(self, connection: Connection, topic_filter: str) -> None:
        """One filter a packet: brokers limit their number, and a closing then names its cause."""
        self._held.discard(topic_filter)
        self._granted_before.discard(topic_filter)
        self.asked, self.pending = True, topic_filter
        self.granted[topic_filter] = await subscribe(connection, topic_filter, self._qos)
        self.pending = None
        self._held.add(topic_filter)
        self._granted_before.add(topic_filter)


async def subscribe(connection: Connection, topic_filter: str, qos: int) -> int:
    """The QoS that was granted. A refusal raises `ConnectionLost`."""
    refusal = f"the broker refused the subscription to {topic_filter!r}"
    if not connection.granted.wildcards_available and {"+", "#"} & set(topic_filter):
        raise ConnectionLost(f"{refusal}: it allows no wildcards")
    code = await connection.subscribe(topic_filter, qos)
    if code >= FIRST_FAILURE_CODE:
        reason = f" ({reason_name(SUBACK, code)})" if code != FIRST_FAILURE_CODE else ""
        raise ConnectionLost(f"{refusal}{reason}; check its access rules")
    return code
