"""A `run` process as one of a cluster's workers."""

import os
import secrets
import socket
from functools import partial

import structlog

from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.config.root import Config
from tvopt_stream.engine.stats import ClusterStats, DaemonStats
from tvopt_stream.kinds.base import ModelFactory, stream_models
from tvopt_stream.service.cluster.config_digest import digests_of
from tvopt_stream.service.cluster.coordinator import Coordinator
from tvopt_stream.service.cluster.membership import Heartbeat
from tvopt_stream.service.discovery import DiscoveryFactory
from tvopt_stream.service.reload import Configs, Job, Stop, run_configs
from tvopt_stream.store.jetstream.connection import LeaseLost, NatsConnection
from tvopt_stream.store.jetstream.layout import FORMAT
from tvopt_stream.tasks import in_thread, run_until

log = structlog.get_logger()


class Worker:
    """Joins the cluster under each config in turn, and again whenever it loses its lease."""

    def __init__(
        self, cluster: ClusterConfig, stats: DaemonStats, discovery: DiscoveryFactory
    ) -> None:
        self._stats = stats
        self._discovery = discovery
        name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._me = Heartbeat(worker=name, rank=(cluster.revision, 0), format=FORMAT)
        self._connection = NatsConnection(cluster, name)
        self._show_absent()

    async def run(self, configs: Configs) -> None:
        try:
            await run_configs(configs, self._stats, self._jobs)
        finally:
            await self._connection.close()

    def _jobs(self, config: Config) -> dict[str, Job]:
        """Any change hands all roles over."""
        return {"worker": Job(config, partial(self._serve, config))}

    async def _serve(self, config: Config, leave: Stop) -> None:
        me, stats, digests = self._me, self._stats, digests_of(config)
        reloaded = bool(me.since) and digests != me.streams
        me.streams = digests
        models: dict[str, ModelFactory] = {}

        async def build_models() -> None:
            for name, stream in config.streams.items():
                models[name] = await in_thread(partial(stream_models, name, stream, config.limits))

        # Anew each time: a tick of the last time may still be using the old ones.
        while not leave.is_set() and await run_until(leave, build_models()):
            coordinator = Coordinator(config, models, self._connection, me, stats, self._discovery)
            try:
                await coordinator.run(leave, reloaded)
            except* LeaseLost as lost:
                log.warning("out of the cluster; joining again", cause=str(lost.exceptions[0]))
            reloaded = False
            self._show_absent()

    def _show_absent(self) -> None:
        self._stats.cluster = ClusterStats(self._me.worker, False, 0, {}, ())
        self._stats.state_error = None
        for stream in self._stats.streams.values():
            stream.connected, stream.not_ready = False, "joining the cluster"
