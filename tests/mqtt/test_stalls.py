"""A broker that, like RabbitMQ, confirms nothing more after a message that is too large."""

import asyncio
import contextlib

import pytest

from tests.support.system import free_port
from tvopt_stream.mqtt import stalls

LARGEST = 50


@contextlib.asynccontextmanager
async def broker(taken, seconds_to_confirm=0.0):
    async def answer(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(EOFError, OSError):
            is_silent = False
            while (head := await reader.readexactly(2))[0] != 0xE0:
                body = await reader.readexactly(head[1])
                writer.write({0x10: b"\x20\x02\x00\x00", 0xC0: b"\xd0\x00"}.get(head[0], b""))
                if head[0] >> 4 == 3 and not (is_silent := is_silent or len(body) > LARGEST):
                    end = 2 + body[1]
                    taken.append(body[end + 2 :])
                    confirmation = b"\x40\x02" + body[end : end + 2]
                    loop.call_later(seconds_to_confirm, confirm, writer, confirmation)

    def confirm(writer, confirmation):
        if not writer.is_closing():
            writer.write(confirmation)

    loop = asyncio.get_running_loop()
    async with await asyncio.start_server(answer, "127.0.0.1", port := free_port()):
        yield f"mqtt://127.0.0.1:{port}"


@pytest.fixture(autouse=True)
def _only_the_short_patience_ends(monkeypatch):
    monkeypatch.setattr(stalls, "PATIENCE_SECONDS", 1000)
    monkeypatch.setattr(stalls, "SHORT_PATIENCE_SECONDS", 0.05)


def test_large_answers_of_many_keys_cost_few_reconnections(owner, play):
    small = [b"%02d" % number for number in range(20)]

    async def scene():
        async with broker(taken := []) as url, owner(url, filters=()).running() as stream:
            await stream.ready()
            for payload in small:
                stream.send("small", payload)
                stream.send(f"large/{payload.decode()}", bytes(LARGEST))
            await stream.ready()
        assert [each for each in dict.fromkeys(taken) if each.isdigit()] == small
        assert stream.stats.publishes_refused == len(small)
        assert stream.stats.reconnects <= 5

    play(scene())


def test_a_slow_broker_loses_nothing_by_it(owner, play):
    sent = {f"key/{length}": bytes(length) for length in (30, 10, 35, 20)}

    async def scene():
        async with broker(taken := [], 0.25) as url:
            stream = owner(url, filters=(), status=None)
            for topic, payload in sent.items():
                stream.send(topic, payload)
            async with stream.running():
                await stream.ready()
        assert (set(taken), stream.stats.publishes_refused) == (set(sent.values()), 0)

    play(scene())
