"""What an MQTT broker sends. However the bytes are cut into reads, the packets are the same.

An input is a byte of settings, a byte that seeds the cuts, and the broker's bytes.
"""

import random
from contextlib import suppress

from tvopt_stream.mqtt import packets
from tvopt_stream.mqtt.control_packets import read_connack, read_reply, reason_name
from tvopt_stream.mqtt.packets import PacketReader, ProtocolError, Traffic, packet, publish_packet

LIMITS = (0, 5, 200, 2**25)
# Enough for a payload that the reader passes over without storing it.
FILLER = bytes(140_000)
WORDS = [
    *(packet(packets.PUBACK, body) for body in (b"\0\1", b"\0\2\x87", b"\0\3\x10\0")),
    packet(packets.CONNACK, b"\1\0"),
    packet(packets.CONNACK, b"\0\0\x11\x21\0\x0a\x27\0\0\4\0\x24\1\x25\0\x13\0\x1e"),
    packet(packets.CONNACK, b"\0\x9c\x0d\x1c\0\3a:1\x26\0\1k\0\1v"),
    packet(packets.SUBACK, b"\0\1\0\x80"),
    packet(packets.PUBREL, b"\0\7"),
    packet(packets.DISCONNECT, b"\x8e\0"),
    packet(packets.PINGRESP),
    packet(packets.PUBLISH | 4, b"\0\1a\0\7\0{}"),
    publish_packet(b"a/b", b'{"t": 1}', 1, False, True, 60),
    publish_packet("é".encode(), b"x" * 130, 0, True, False),
    b"\x32\xe0\xc5\x08\0\1a\0\1\0",  # the header of a PUBLISH of 140,000 bytes
    b"\xff\xff\xff\x7f",
    b"\xff\xff",
]
SEEDS = [bytes((mode, 1)) + b"".join(WORDS[:count]) for mode in (0, 7, 11) for count in (5, 14)]


def check(data):
    mode, cuts = data[:2].ljust(2, b"\0")
    v5, limit, stream = bool(mode & 1), LIMITS[mode >> 1 & 3], data[2:]
    rng = random.Random(cuts)
    chunks, at = [], 0
    while at < len(stream):
        chunks.append(stream[at : (at := at + rng.choice([1, 1, 2, 3, 7, 50]))])
    if mode & 8:
        at = rng.choice([1, 65_530, 131_060, 131_070, 139_990])
        chunks += [FILLER[:at], FILLER[at:-20], data[-20:]]

    traffic, failed = whole = _read([b"".join(chunks)], v5, limit)
    assert _read(chunks, v5, limit) == whole
    for delivery in traffic.deliveries:
        if delivery.payload is not None:
            assert len(delivery.payload) <= limit
    for first_byte, body in traffic.control:
        with suppress(ProtocolError):
            if first_byte == packets.CONNACK:
                code = read_connack(body, v5).code
            else:
                _, code = read_reply(body, v5 and first_byte in (packets.SUBACK, packets.UNSUBACK))
            assert reason_name(first_byte, code)
    for _, code in traffic.refused:
        assert reason_name(packets.PUBACK, code)

    written = publish_packet(b"a", stream, cuts, bool(mode & 16), v5, mode >> 5)
    assert len(written) == packets.publish_size(b"a", stream, cuts > 0, v5, mode >> 5)
    expected = ("a", stream if len(stream) <= limit else None, cuts, False, bool(mode & 16))
    traffic, failed = _read([written], v5, limit)
    assert (traffic.deliveries, failed) == ([expected], False)


def _read(chunks, v5, limit):
    reader, traffic = PacketReader(v5, limit), Traffic()
    try:
        for chunk in chunks:
            reader.read(chunk, traffic)
    except ProtocolError:
        return traffic, True
    return traffic, False
