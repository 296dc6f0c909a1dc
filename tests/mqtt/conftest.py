import asyncio
import contextlib
import time

import pytest
import uvloop

from tests.support import arm
from tests.support.streams import config_of
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.mqtt.link import Link, Listener, Session


class Owner(Listener):
    """Stands for a stream: acknowledges at once, and notes each reason for not being ready."""

    def __init__(self, url, *settings, status="tvopt/arm/status", filters=("in/+",)):
        config = config_of(arm.config(arm.FIXED, "[mqtt]", f'url = "{url}"', *settings))
        self.stats = StreamStats("arm", config.streams["arm"])
        session = Session("owner", True, filters, status_topic=status)
        self.link = Link(config.mqtt, config.limits, session, self.stats, self)
        self.heard, self.too_old, self.reasons = [], [], set()

    def delivered(self, deliveries):
        self.heard += deliveries
        self.link.acknowledge(len(deliveries))

    def expired(self, message):
        self.too_old.append(message.payload)

    def send(self, topic, *payloads, **fields):
        for payload in payloads:
            self.link.publish(Outgoing(topic.encode(), payload, 1, **fields))
        self.link.flush()

    async def until(self, condition, timeout=30):
        deadline = time.monotonic() + timeout
        while not condition():
            assert not self._task.done(), self._task.exception()
            assert time.monotonic() < deadline, self.reasons
            self.reasons.add(self.stats.not_ready)
            await asyncio.sleep(0.002)

    async def ready(self):
        await self.until(lambda: self.stats.not_ready is None and not self.link.outbox.count)

    @contextlib.asynccontextmanager
    async def running(self):
        self._task = asyncio.create_task(self.link.run())
        try:
            yield self
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])


@pytest.fixture
def owner():
    return Owner


@pytest.fixture
def play():
    """Runs a coroutine on the daemon's event loop."""
    return uvloop.run
