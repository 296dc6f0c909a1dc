"""A link's answer to whatever a broker sends, in whatever order. No socket is opened.

An input is a byte of settings, and then reads. Each read starts with a byte that says what else
happens: time passes, the link publishes, or the broker closes the connection.
"""

import asyncio
import random

from tests.fuzz.feeding import BETWEEN, joined, picked
from tests.fuzz.targets.packets import WORDS as PACKETS
from tests.support import arm
from tests.support.streams import config_of
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.mqtt import packets
from tvopt_stream.mqtt.link import Link, Listener, Session
from tvopt_stream.mqtt.outbox import FIRST_ID
from tvopt_stream.mqtt.packets import packet, puback_packet

CONFIGS = [
    config_of(arm.config(arm.FIXED, "[mqtt]", *settings))
    for settings in (
        (),
        ('protocol = "5"',),
        ("qos = 0", 'status = ""'),
        ("max_in_flight = 2", "max_packet_size = 40"),
        ('url = "ws://127.0.0.1"',),
    )
]
MOST_READS = 24
SECONDS = (0, 0, 0.3, 5)
PUBLISHES, CLOSES = 4, 8
CONNACK, SUBACK = packet(packets.CONNACK, b"\1\0"), packet(packets.SUBACK, b"\0\1\0\1")
WORDS = [
    *PACKETS,
    *(puback_packet(FIRST_ID + number) for number in range(8)),
    *(CONNACK, SUBACK, packet(packets.UNSUBACK, b"\0\1\0\0"), BETWEEN),
    b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n",
]
_START = [b"\0" + each for each in (CONNACK, WORDS[-3], SUBACK, puback_packet(FIRST_ID))]
SEEDS = [
    joined(at, *_START, *rest)
    for at in range(len(CONFIGS))
    for rest in (
        [bytes([PUBLISHES | 2]) + each for each in PACKETS[6:11]],
        [bytes([PUBLISHES]), *[bytes([CLOSES]), b"\2", *_START[::2]] * 4],
        [bytes([PUBLISHES]), *[b"\3" + packet(packets.PINGRESP)] * 6, *_START],
    )
]


class _Loop(asyncio.SelectorEventLoop):
    """Its clock moves only when it is told to, and it is its own connection."""

    now, protocol = 0.0, None

    def time(self):
        return self.now

    async def create_connection(self, factory, *_, **__):
        self.protocol = factory()
        self.protocol.connection_made(self)

    def is_closing(self):
        return False

    def write(self, *_):
        """The broker's bytes do not depend on ours."""

    abort = pause_reading = resume_reading = write


class _Owner(Listener):
    def __init__(self, config):
        self.stats = StreamStats("arm", config.streams["arm"])
        session = Session("owner", True, ["a"], ["old"], config.mqtt.status_topic("arm"), ["a"])
        self.link = Link(config.mqtt, config.limits, session, self.stats, self)

    def delivered(self, deliveries):
        self.link.acknowledge(len(deliveries))


def check(data):
    random.seed(0)  # the link's waits
    faults = []
    with asyncio.Runner(loop_factory=_Loop) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: faults.append(context))
        runner.run(_play(picked(CONFIGS, data), data[1:].split(BETWEEN)[:MOST_READS]))
    for fault in faults:
        raise fault.get("exception") or AssertionError(fault)


async def _play(config, reads):
    loop, owner = asyncio.get_running_loop(), _Owner(config)
    link = owner.link
    running = asyncio.create_task(link.run())
    for read in reads:
        events = read[0] if read else 0
        await _settle()
        if events & PUBLISHES:
            link.publish(Outgoing(b"out/%d" % (events >> 6), bytes(events >> 4 << 2), 1))
            link.flush()
        if content := read[1:]:
            loop.protocol.get_buffer(-1)[: len(content)] = content
            loop.protocol.buffer_updated(len(content))
        if events & CLOSES:
            loop.protocol.connection_lost(None)
        loop.now += SECONDS[events & 3]
        assert link.outbox.count == len([*link.outbox])
    await _settle()
    assert not running.done(), running.result()
    assert owner.stats.connected or owner.stats.not_ready
    running.cancel()
    while not running.done():
        loop.now += 1
        await asyncio.sleep(0)


async def _settle():
    for _ in range(12):
        await asyncio.sleep(0)


def mutate(data, rng):
    reads = data[1:].split(BETWEEN)
    at = rng.randrange(len(reads))
    new = rng.randbytes(1) + rng.choice([b"", reads[at][1:], rng.choice(WORDS)])
    reads[at : at + rng.randint(0, 1)] = rng.choice([[], [new], [new], [new]])
    return data[:1] + BETWEEN.join(reads)
