"""PUBLISH and PUBACK on the wire (MQTT 3.1.1 and 5, sections 3.3 and 3.4).

paho spends three reads, a write, a lock and a few objects on each of these, which is more than a
tick costs. Here one read gives many packets, and many go out in one write. An oversized payload
is also passed over without being stored. Every other packet is left to paho.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

PUBLISH, PUBACK, DISCONNECT = 3, 4, 14
PINGREQ = b"\xc0\x00"
FIRST_FAILURE_CODE = 0x80
LONGEST_TOPIC = 65535
_LONGEST_HEADER = 2 * LONGEST_TOPIC
"""Room for a topic, a packet id and properties, before the payload."""


class ProtocolError(Exception):
    pass


class Delivery(NamedTuple):
    topic: str
    payload: bytes | None
    """None if it was over the limit."""
    packet_id: int
    """0 at QoS 0."""
    redelivered: bool
    retained: bool


@dataclass(slots=True)
class Traffic:
    deliveries: list[Delivery] = field(default_factory=list)
    confirmed: list[int] = field(default_factory=list)
    refused: list[tuple[int, int]] = field(default_factory=list)
    """Packet ids, each with its MQTT 5 reason code."""
    control: list[bytes] = field(default_factory=list)


def publish_packet(topic: bytes, payload: bytes, packet_id: int, retain: bool, v5: bool) -> bytes:
    """QoS 1, or QoS 0 where `packet_id` is 0."""
    tail = (packet_id.to_bytes(2) if packet_id else b"") + (b"\x00" if v5 else b"")
    header = bytearray((PUBLISH << 4 | (2 if packet_id else 0) | retain,))
    length = 2 + len(topic) + len(tail) + len(payload)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    header.append(length)
    return b"".join((header, len(topic).to_bytes(2), topic, tail, payload))


def puback_packet(packet_id: int) -> bytes:
    return (PUBACK << 28 | 2 << 16 | packet_id).to_bytes(4)


class PacketReader:
    """Splits what a broker sends into packets, however the bytes are chunked."""

    def __init__(self, v5: bool, payload_limit: int) -> None:
        self._v5 = v5
        self._payload_limit = payload_limit
        self._partial = bytearray()
        self._needed = 0
        self._to_skip = 0

    def read(self, data: bytes, traffic: Traffic) -> None:
        if self._to_skip:
            data, self._to_skip = data[self._to_skip :], max(0, self._to_skip - len(data))
        if self._partial:
            self._partial += data
            if len(self._partial) < self._needed:
                return
            data, self._partial = bytes(self._partial), bytearray()
        at, size = 0, len(data)
        while at < size:
            try:
                length, body = _variable_integer(data, at + 1)
            except IndexError:
                self._wait(data, at, size + 1)
                return
            end = body + length
            kind = data[at] >> 4
            if end > size:
                enough = end
                if length > self._payload_limit + _LONGEST_HEADER:
                    if kind != PUBLISH:
                        raise ProtocolError("the answer is not MQTT")
                    enough = body + _LONGEST_HEADER
                if enough > size:
                    self._wait(data, at, enough)
                    return
                self._to_skip = end - size
            if kind == PUBLISH:
                traffic.deliveries.append(self._delivery(data, data[at], body, end))
            elif kind != PUBACK:
                traffic.control.append(data[at:end])
            elif length > 2 and data[body + 2] >= FIRST_FAILURE_CODE:
                traffic.refused.append((int.from_bytes(data[body : body + 2]), data[body + 2]))
            else:
                traffic.confirmed.append(int.from_bytes(data[body : body + 2]))
            at = end

    def _wait(self, data: bytes, start: int, end: int) -> None:
        self._partial += data[start:]
        self._needed = end - start

    def _delivery(self, data: bytes, flags: int, body: int, end: int) -> Delivery:
        try:
            at = body + 2 + (data[body] << 8 | data[body + 1])
            topic = data[body + 2 : at].decode(errors="replace")
            packet_id = 0
            if flags & 6:
                packet_id = data[at] << 8 | data[at + 1]
                at += 2
            if self._v5:
                properties, at = _variable_integer(data, at)
                at += properties
        except IndexError:
            at = end + 1
        if at > end:
            raise ProtocolError("a PUBLISH packet is shorter than its header")
        whole = end - at <= self._payload_limit and end <= len(data)
        return Delivery(
            topic, data[at:end] if whole else None, packet_id, flags & 8 != 0, flags & 1 != 0
        )


def disconnect_reason(packet: bytes) -> int | None:
    """The reason code of a DISCONNECT, and None for any other packet."""
    if packet[0] >> 4 != DISCONNECT:
        return None
    length, body = _variable_integer(packet, 1)
    return packet[body] if length else 0


def _variable_integer(data: bytes, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = data[at]
        at += 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
    raise ProtocolError("the answer is not MQTT")
