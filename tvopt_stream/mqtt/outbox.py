"""Messages on their way out, kept until the broker confirms them."""

from collections import deque
from collections.abc import Iterator
from itertools import chain

from tvopt_stream.engine.output import Outgoing
from tvopt_stream.mqtt.packets import publish_packet

# Lower ids are left to paho's SUBSCRIBE and UNSUBSCRIBE, and to the status message.
FIRST_ID, LAST_ID = 16, 65535


class Outbox:
    def __init__(self) -> None:
        self._waiting: deque[Outgoing] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        self._last_id = LAST_ID
        self.count = 0
        self.bytes = 0

    def __iter__(self) -> Iterator[Outgoing]:
        """Oldest first."""
        return chain(self._in_flight.values(), self._waiting)

    @property
    def oldest_in_flight(self) -> Outgoing | None:
        return next(iter(self._in_flight.values()), None)

    def add(self, message: Outgoing) -> None:
        self._waiting.append(message)
        self.count += 1
        self.bytes += len(message.payload)

    def take_packets(self, qos: int, window: int, v5: bool) -> list[bytes]:
        """Packets for all that may go now. At QoS 0 a message is settled by being sent."""
        packets = []
        while self._waiting and len(self._in_flight) < window:
            message = self._waiting.popleft()
            packet_id = 0
            if qos:
                packet_id = self._next_id()
                self._in_flight[packet_id] = message
            else:
                self._forget(message)
            packets.append(
                publish_packet(message.topic, message.payload, packet_id, message.retain, v5)
            )
        return packets

    def settle(self, packet_id: int) -> Outgoing | None:
        message = self._in_flight.pop(packet_id, None)
        if message is not None:
            self._forget(message)
        return message

    def drop_oldest_in_flight(self) -> None:
        self.settle(next(iter(self._in_flight)))

    def send_again(self) -> None:
        self._waiting.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()

    def _forget(self, message: Outgoing) -> None:
        self.count -= 1
        self.bytes -= len(message.payload)

    def _next_id(self) -> int:
        while True:
            self._last_id = self._last_id + 1 if self._last_id < LAST_ID else FIRST_ID
            if self._last_id not in self._in_flight:
                return self._last_id
