"""Putting the daemon together: the broker, HTTP, the state and the streams."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

import structlog

from tvopt_stream.config.http import http_url
from tvopt_stream.config.root import Config
from tvopt_stream.engine.output import output_topic
from tvopt_stream.engine.solver_pool import solver_pool
from tvopt_stream.engine.stats import DaemonStats, StreamStats
from tvopt_stream.errors import ConfigError
from tvopt_stream.kinds.base import log_warnings, stream_decoder, stream_models
from tvopt_stream.monitor import systemd
from tvopt_stream.monitor.home_assistant import discovery_messages
from tvopt_stream.monitor.server import serve_http
from tvopt_stream.mqtt.embedded import embedded_broker
from tvopt_stream.mqtt.options import client_options
from tvopt_stream.service.discovery import Announce
from tvopt_stream.service.node import SingleNode
from tvopt_stream.service.reload import Configs
from tvopt_stream.store.jetstream.options import connect_options
from tvopt_stream.store.sqlite.store import open_store
from tvopt_stream.tasks import in_thread, run_until, run_with_helpers

log = structlog.get_logger()

START_WAIT = 5.0
"""Seconds that the streams wait for the check of the config, which compiles its models."""


def verify(config: Config, running: Config | None = None) -> None:
    """Raise now whatever would keep a new or changed stream from starting, and log its warnings."""
    client_options(config.mqtt)
    if config.cluster is not None:
        connect_options(config.cluster)
    known = running.streams if running and running.limits == config.limits else {}
    for name, stream in config.streams.items():
        if name not in known or known[name].model_dump_json() != stream.model_dump_json():
            models = stream_models(name, stream, config.limits)
            log_warnings(name, models, stream_decoder(name, stream, models, config.limits))
        for text in config.home_assistant.warnings(name, stream) if config.home_assistant else ():
            log.warning(text, stream=name)


async def serve(
    config: Config,
    *,
    stop: asyncio.Event,
    stats: DaemonStats,
    reloads: "asyncio.Queue[Callable[[], Config]] | None" = None,
) -> None:
    """Run until `stop` is set. Each of `reloads` reads a config to go on with."""
    verified = asyncio.create_task(in_thread(partial(verify, config)))
    if not await run_until(stop, _at_most(START_WAIT, verified)):
        return
    stats.broker = str(config.mqtt.address)
    stats.streams = {name: StreamStats(name, stream) for name, stream in config.streams.items()}
    configs: Configs = asyncio.Queue()
    configs.put_nowait(config)
    with contextlib.ExitStack() as resources:
        resources.enter_context(solver_pool())
        run_streams = _node_or_worker(config, stats, resources)
        if config.mqtt.embedded:
            resources.enter_context(embedded_broker(config.mqtt, config.limits))
        address = resources.enter_context(serve_http(config.http, stats, config.limits))
        log.info("started", page=http_url(*address), streams=list(config.streams))
        # If any task dies the daemon does too, rather than look healthy.
        await run_with_helpers(
            run_streams(configs),
            _tell_of_start(verified),
            _beat(stats),
            _end_on(stop, configs),
            _reload(config, reloads or asyncio.Queue(), configs, stats),
        )
    log.info("stopped")


def discovery(config: Config, name: str) -> Announce | None:
    assistant, stream = config.home_assistant, config.streams[name]
    if assistant is None:
        return None
    status = config.mqtt.status_topic(name)
    return lambda key, prediction: discovery_messages(
        assistant, name, stream, key, output_topic(stream.output, name, key), status, prediction
    )


def _node_or_worker(
    config: Config, stats: DaemonStats, resources: contextlib.ExitStack
) -> Callable[[Configs], Coroutine[Any, Any, None]]:
    if config.cluster is None:
        return SingleNode(resources.enter_context(open_store(config.state)), stats, discovery).run
    from tvopt_stream.service.cluster.worker import Worker

    if (path := config.state.path) is not None and path.exists():
        log.info("a worker ignores the state file; `cluster import` moves it in", path=str(path))
    return Worker(config.cluster, stats, discovery).run


async def _at_most(seconds: float, task: asyncio.Task[None]) -> None:
    await asyncio.wait([task], timeout=seconds)
    if task.done():
        task.result()


async def _tell_of_start(verified: asyncio.Task[None]) -> None:
    await verified
    systemd.notify("READY=1")


async def _beat(stats: DaemonStats) -> None:
    while True:
        stats.heartbeat = time.monotonic()
        systemd.notify("WATCHDOG=1")
        await asyncio.sleep(1)


async def _end_on(stop: asyncio.Event, configs: Configs) -> None:
    await stop.wait()
    configs.put_nowait(None)


async def _reload(
    first: Config,
    reloads: asyncio.Queue[Callable[[], Config]],
    configs: Configs,
    stats: DaemonStats,
) -> None:
    running = first

    async def take(read: Callable[[], Config]) -> None:
        nonlocal running
        try:
            config = _keeping_fixed_tables(first, await in_thread(read))
            await in_thread(partial(verify, config, running))
        except ConfigError as error:
            stats.failed_reloads += 1
            stats.reload_error = str(error)
            log.error("reload failed; the old config keeps running", cause=str(error))
        else:
            running, stats.broker, stats.reload_error = config, str(config.mqtt.address), None
            configs.put_nowait(config)
            log.info("config reloaded", streams=list(config.streams))
        systemd.report_reload(stats.reload_error)

    async with asyncio.TaskGroup() as tasks:
        read = await reloads.get()
        while True:
            attempt = tasks.create_task(take(read))
            read = await reloads.get()
            attempt.cancel()  # a newer config does not wait for this one to compile


def _keeping_fixed_tables(first: Config, config: Config) -> Config:
    fixed = ["http", "state", "cluster"]
    if first.mqtt.embedded or config.mqtt.embedded:
        fixed.append("mqtt")
    if changed := [table for table in fixed if getattr(first, table) != getattr(config, table)]:
        log.warning("these tables change only with a restart", tables=changed)
    return config.model_copy(update={table: getattr(first, table) for table in fixed})
