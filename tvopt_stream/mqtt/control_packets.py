"""The packets that open a session and subscribe (MQTT 3.1.1 and 5, sections 3.1 to 3.14)."""

import contextlib
from typing import Any, NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from tvopt_stream.mqtt.packets import (
    LARGEST_PACKET,
    PUBLISH,
    ProtocolError,
    packet,
    variable_integer,
)
from tvopt_stream.mqtt.properties import new_properties

PINGREQ_PACKET = b"\xc0\x00"
DISCONNECT_PACKET = b"\xe0\x00"
PUBCOMP = 0x70
NEVER_EXPIRES = 0xFFFFFFFF
NO_RECEIVE_MAXIMUM = 65535
_CONNECT, _SUBSCRIBE, _UNSUBSCRIBE = 0x10, 0x82, 0xA2
_REFUSALS_AS_MQTT_5 = {1: 0x84, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}


class Will(NamedTuple):
    """What the broker publishes for a client whose connection breaks."""

    topic: str
    payload: bytes
    qos: int
    retain: bool


class Connect(NamedTuple):
    """What a client asks for."""

    client_id: str
    session_expiry: int = 0
    """Seconds for which the session outlives the connection. MQTT 3.1.1 knows only 0 or not."""
    will: Will | None = None
    receive_maximum: int = NO_RECEIVE_MAXIMUM


class Remarks(NamedTuple):
    """What an MQTT 5 broker may add when it refuses or ends a connection."""

    reason: str = ""
    other_server: str = ""


class Connack(NamedTuple):
    """What the broker grants. An MQTT 3.1.1 broker announces only the first two."""

    code: int = 0
    session_present: bool = False
    receive_maximum: int = NO_RECEIVE_MAXIMUM
    largest_packet: int = LARGEST_PACKET
    max_qos: int = 2
    retain_available: bool = True
    wildcards_available: bool = True
    keepalive: int = 0
    session_expiry: int | None = None
    remarks: Remarks = Remarks()


def connect_packet(
    request: Connect, credentials: tuple[str | None, str | None], keepalive: int, v5: bool
) -> bytes:
    flags = 0 if request.session_expiry else 0x02
    payload = [_prefixed(request.client_id.encode())]
    if (will := request.will) is not None:
        flags |= 0x04 | will.qos << 3 | will.retain << 5
        payload += [b"\x00" * v5, _prefixed(will.topic.encode()), _prefixed(will.payload)]
    for flag, text in zip((0x80, 0x40), credentials, strict=True):
        if text is None:
            break
        flags |= flag
        payload.append(_prefixed(text.encode(errors="surrogateescape")))
    properties = b""
    if v5:
        asked = new_properties(PacketTypes.CONNECT)
        asked.SessionExpiryInterval = request.session_expiry
        asked.ReceiveMaximum = request.receive_maximum
        properties = asked.pack()
    header = _prefixed(b"MQTT") + bytes((5 if v5 else 4, flags)) + keepalive.to_bytes(2)
    return packet(_CONNECT, header, properties, *payload)


def subscribe_packet(packet_id: int, topic_filter: str, qos: int, v5: bool) -> bytes:
    name = _prefixed(topic_filter.encode())
    return packet(_SUBSCRIBE, packet_id.to_bytes(2), b"\x00" * v5, name, bytes((qos,)))


def unsubscribe_packet(packet_id: int, topic_filter: str, v5: bool) -> bytes:
    name = _prefixed(topic_filter.encode())
    return packet(_UNSUBSCRIBE, packet_id.to_bytes(2), b"\x00" * v5, name)


def empty_qos_2_packet(packet_id: int, topic: str) -> bytes:
    """An MQTT 5 PUBLISH at QoS 2 with no payload."""
    return packet(PUBLISH | 4, _prefixed(topic.encode()), packet_id.to_bytes(2), b"\x00")


def read_connack(body: bytes, v5: bool) -> Connack:
    if len(body) < 2:
        raise ProtocolError("a CONNACK packet is too short")
    code, present = _REFUSALS_AS_MQTT_5.get(body[1], body[1]), bool(body[0] & 1)
    if not v5 or len(body) == 2:
        return Connack(code, present)
    announced = new_properties(PacketTypes.CONNACK)
    try:
        announced.unpack(body[2:])
    except Exception:  # paho raises many types, from struct.error to its own
        raise ProtocolError("a CONNACK packet has properties that cannot be read") from None
    return Connack(
        code,
        present,
        getattr(announced, "ReceiveMaximum", NO_RECEIVE_MAXIMUM),
        getattr(announced, "MaximumPacketSize", LARGEST_PACKET),
        getattr(announced, "MaximumQoS", 2),
        bool(getattr(announced, "RetainAvailable", True)),
        bool(getattr(announced, "WildcardSubscriptionAvailable", True)),
        getattr(announced, "ServerKeepAlive", 0),
        getattr(announced, "SessionExpiryInterval", None),
        _remarks(announced),
    )


def read_disconnect(body: bytes) -> tuple[int, Remarks]:
    """The reason code, and the remarks if they can be read."""
    announced = new_properties(PacketTypes.DISCONNECT)
    with contextlib.suppress(Exception):  # the connection ends all the same
        announced.unpack(body[1:])
    return body[0] if body else 0, _remarks(announced)


def _remarks(said: Any) -> Remarks:
    return Remarks(getattr(said, "ReasonString", ""), getattr(said, "ServerReference", ""))


def read_reply(body: bytes, properties_first: bool) -> tuple[int, int]:
    """The packet id and the reason code of a SUBACK, UNSUBACK, PUBREC or PUBREL."""
    try:
        at = sum(variable_integer(body, 2)) if properties_first else 2
        return body[0] << 8 | body[1], body[at] if properties_first or len(body) > at else 0
    except IndexError:
        raise ProtocolError("an acknowledgement is too short") from None


def reason_name(packet_type: int, code: int) -> str:
    """`packet_type` is a packet's first byte."""
    with contextlib.suppress(KeyError, ValueError):
        return str(ReasonCode(packet_type >> 4, identifier=code)).lower()
    return _ANY_PACKET.get(code, f"reason {code}")


# Mosquitto sends this one in a PUBACK too, where the standard does not list it.
_ANY_PACKET = {0x95: "packet too large"}


def _prefixed(data: bytes) -> bytes:
    if len(data) > 0xFFFF:
        raise ValueError("MQTT cannot carry a name, topic or password of over 65,535 bytes")
    return len(data).to_bytes(2) + data
