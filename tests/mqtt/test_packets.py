import asyncio

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.mqtt import retry
from tvopt_stream.mqtt.causes import ConnectionLost
from tvopt_stream.mqtt.connection import Connection
from tvopt_stream.mqtt.packets import (
    Delivery,
    PacketReader,
    ProtocolError,
    Traffic,
    packet,
    puback_packet,
    publish_packet,
    publish_size,
)

LIMIT = 300
deliveries = st.builds(
    Delivery,
    st.text(max_size=8),
    st.sampled_from([0, 1, 120, LIMIT, LIMIT + 1, 200_000]).map(lambda size: b"\x32" * size),
    st.sampled_from([0, 1, 65535]),
    st.just(False),
    st.booleans(),
)


def test_packets_are_laid_out_as_the_standard_says():
    assert publish_packet(b"a/b", b"hi", 10, False, False) == b"\x32\x09\x00\x03a/b\x00\x0ahi"
    assert publish_packet(b"a", b"", 0, True, True) == b"\x31\x04\x00\x01a\x00"
    assert publish_packet(b"a", b"x" * 318, 0, False, False)[:3] == b"\x30\xc1\x02"
    assert puback_packet(258) == b"\x40\x02\x01\x02"


@given(
    st.lists(deliveries, max_size=5), st.booleans(), st.lists(st.integers(1, 99_999), min_size=1)
)
def test_packets_are_read_however_the_bytes_are_chunked(sent, v5, sizes):
    data = b"".join(
        publish_packet(each.topic.encode(), each.payload, each.packet_id, each.retained, v5)
        + puback_packet(7)
        + b"\xd0\x00"
        for each in sent
    )
    reader, traffic = PacketReader(v5, LIMIT), Traffic()
    for size in [*sizes, len(data)]:
        reader.read(data[:size], traffic)
        data = data[size:]
    expected = [each._replace(payload=None) if len(each.payload) > LIMIT else each for each in sent]
    assert traffic.deliveries == expected
    assert (traffic.confirmed, traffic.control) == ([7] * len(sent), [(0xD0, b"")] * len(sent))


@pytest.mark.parametrize(
    "data",
    [
        b"\x30\x02\x00\x09",
        b"\x30\x00",
        b"\x30\xff\xff\xff\xff\xff",
        b"\x32\x05\x00\x01a\x00\x00",
        b"\x36\x05\x00\x01a\x00\x01",
        b"\x40\x01\x00",
        b"\x90\xff\xff\x7f",
        b"HTTP/1.1 400",
        b"\x15\x03\x03",
    ],
)
def test_a_malformed_packet_is_a_protocol_error(data):
    with pytest.raises(ProtocolError):
        PacketReader(False, LIMIT).read(data, Traffic())


@given(st.integers(0, 20_000), st.integers(0, 1), st.booleans(), st.sampled_from([0, 5]))
@example(122, 1, False, 0)
@example(123, 1, False, 0)
def test_the_size_of_a_packet_is_known_before_it_is_made(size, qos, v5, lifetime):
    made = publish_packet(b"a", b"x" * size, qos, False, v5, lifetime)
    assert publish_size(b"a", b"x" * size, qos, v5, lifetime) == len(made)


FIRST_BYTES = [0x20, 0x30, 0x32, 0x34, 0x3B, 0x40, 0x50, 0x62, 0x90, 0xB0, 0xD0, 0xE0]
scraps = st.binary(max_size=6) | st.builds(packet, st.sampled_from(FIRST_BYTES), st.binary())
connacks = st.just(b"\x20\x02\x00\x00") | st.binary(max_size=12).map(
    lambda properties: packet(0x20, b"\x00\x00", bytes([len(properties)]), properties)
)


@settings(max_examples=300)
@given(connacks | scraps, st.lists(scraps, max_size=4), st.sampled_from(["3.1.1", "5"]))
def test_any_bytes_from_a_broker_are_read_or_end_the_connection_with_a_cause(first, rest, protocol):
    async def feed():
        connection = Connection(MqttConfig(protocol=protocol), LIMIT, id, id)
        for data in (first, *rest):
            connection._on_data(data)
        connection.close()
        await connection.ping()

    with pytest.raises(ConnectionLost, match=r"^closed$|^the (broker|server)"):
        asyncio.run(feed())


def test_delays_double_with_jitter_up_to_a_ceiling():
    policy = retry.Retry()
    delays = [policy.after_failed_attempt() for _ in range(2000)]
    for tries, delay in enumerate(delays[:4]):
        assert 0.5 <= delay / (retry.FIRST_DELAY * 2**tries) <= 1
    assert max(delays) <= retry.LONGEST_DELAY
    assert len(set(delays[-10:])) == 10


def test_of_two_copies_that_evict_each_other_one_gives_way():
    copies, delays = [retry.Retry(), retry.Retry()], [0.0]
    while delays[-1] < retry.YIELD_SECONDS:
        delays.append(copies[len(delays) % 2].after_connection(delays[-1], evicted=True))
    loser, winner = copies[(len(delays) - 1) % 2], copies[len(delays) % 2]
    quick = winner.after_connection(retry.YIELD_SECONDS, evicted=True)
    assert quick <= retry.FIRST_DELAY
    assert loser.after_connection(quick, evicted=True) == retry.YIELD_SECONDS
