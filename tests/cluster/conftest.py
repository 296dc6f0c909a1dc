import asyncio
import itertools

import pytest

from tests.support import arm
from tests.support.cluster import Workers
from tests.support.nats import Nats
from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.store.jetstream.connection import NatsConnection
from tvopt_stream.store.jetstream.layout import JetStreamLayout

NAMES = (f"test{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def small_nats():
    with Nats("max_payload: 32768") as servers:
        yield servers


@pytest.fixture
def with_layout(small_nats):
    """Runs `async def scene(layout)` on a new, empty stream."""

    async def play(scene):
        config = ClusterConfig(url=small_nats.url, name=next(NAMES), partitions=2, log_bytes=2**22)
        connection = NatsConnection(config, "test")
        await connection.open()
        try:
            layout = JetStreamLayout(connection, "arm 1.ü")
            await layout.provide()
            await asyncio.wait_for(scene(layout), 30)
        finally:
            await connection.close()

    return lambda scene: asyncio.run(play(scene))


@pytest.fixture
def nats(cleanup):
    return cleanup.enter_context(Nats())


@pytest.fixture
def cluster(tmp_path, mosquitto, cleanup, request):
    """`cluster(toml, count)` starts workers, and waits until they are ready."""

    def start(config=None, count=1, *, servers=None, broker=mosquitto):
        servers = servers or request.getfixturevalue("nats")
        workers = Workers(tmp_path, config or arm.config(), broker, servers.url)
        cleanup.enter_context(workers)
        if count:
            workers.add(count)
        return workers

    return start
