"""A `run` process as one of a cluster's workers."""

import asyncio
import os
import secrets
import socket

import structlog

from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.config.root import Config
from tvopt_stream.engine.stats import ClusterStats, DaemonStats, StreamStats
from tvopt_stream.service.cluster.config_digest import digests_of
from tvopt_stream.service.cluster.coordinator import Coordinator
from tvopt_stream.service.cluster.membership import Heartbeat
from tvopt_stream.service.node import DiscoveryFactory
from tvopt_stream.store.jetstream.connection import Connection, LeaseLost
from tvopt_stream.tasks import run_with_helpers

log = structlog.get_logger()


class Worker:
    def __init__(
        self, cluster: ClusterConfig, stats: DaemonStats, introductions: DiscoveryFactory
    ) -> None:
        self._stats = stats
        self._introductions = introductions
        name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._me = Heartbeat(worker=name, rank=(cluster.revision, 0))
        self._connection = Connection(cluster, name)
        self._next: Config | None = None
        self._show_absent()

    async def run(self, configs: asyncio.Queue[Config | None]) -> None:
        """Run each config in turn, handing everything over in between; None ends it."""
        self._next = await configs.get()
        try:
            while (config := self._next) is not None:
                leave = asyncio.Event()
                await run_with_helpers(self._serve(config, leave), self._await_next(configs, leave))
        finally:
            await self._connection.close()

    async def _await_next(
        self, configs: asyncio.Queue[Config | None], leave: asyncio.Event
    ) -> None:
        while self._next is not None:
            if (config := await configs.get()) != self._next:
                self._next = config
                leave.set()

    async def _serve(self, config: Config, leave: asyncio.Event) -> None:
        me, stats, digests = self._me, self._stats, digests_of(config)
        reloaded = bool(me.since) and digests != me.streams
        me.streams = digests
        stats.streams = {
            name: stats.streams.get(name) or StreamStats(name, stream)
            for name, stream in config.streams.items()
        }
        for name, stream in config.streams.items():
            stats.streams[name].config = stream
        while not leave.is_set():
            member = Coordinator(config, self._connection, me, stats, self._introductions)
            try:
                await member.run(leave, reloaded)
            except* LeaseLost as lapsed:
                log.warning("out of the cluster; joining again", cause=str(lapsed.exceptions[0]))
            reloaded = False
            self._show_absent()

    def _show_absent(self) -> None:
        self._stats.cluster = ClusterStats(self._me.worker, False, 0, {}, ())
        self._stats.state_error = None
        for stream in self._stats.streams.values():
            stream.connected, stream.not_ready = False, "joining the cluster"
