"""A single-node daemon's streams, over one state file."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tvopt_stream.config.root import Config
from tvopt_stream.engine.stats import DaemonStats, StreamStats
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.service.discovery import Announcer, Introduce
from tvopt_stream.service.own_output import OwnOutput
from tvopt_stream.service.stream import StreamService
from tvopt_stream.store.sqlite.database import StateError
from tvopt_stream.store.sqlite.recovery import recover
from tvopt_stream.store.sqlite.store import Store
from tvopt_stream.store.sqlite.writer import Writer
from tvopt_stream.tasks import run_until

DiscoveryFactory = Callable[[Config, str], Introduce | None]


class _Running(NamedTuple):
    settings: object
    stop: asyncio.Event
    task: asyncio.Task[None]


class Node:
    def __init__(self, store: Store, stats: DaemonStats, introductions: DiscoveryFactory) -> None:
        self._store = store
        self._stats = stats
        self._introductions = introductions
        self._writer = Writer(store, stats)
        self._running: dict[str, _Running] = {}

    async def run(self, configs: asyncio.Queue[Config | None]) -> None:
        """Run each config in turn, restarting only the streams that it changes; None ends it."""
        try:
            async with asyncio.TaskGroup() as tasks:
                watch = tasks.create_task(asyncio.wait_for(self._writer.crashed, None))
                while (config := await configs.get()) is not None:
                    await self._apply(config, tasks)
                await self._stop(list(self._running))
                watch.cancel()
        finally:
            await self._writer.close()
        if self._stats.state_error is not None:
            raise StateError(f"{self._stats.state_error}; unsaved frames were not acknowledged")

    async def _apply(self, config: Config, tasks: asyncio.TaskGroup) -> None:
        settings = {name: _settings(config, name) for name in config.streams}
        await self._stop(
            [name for name, each in self._running.items() if settings.get(name) != each.settings]
        )
        known = self._stats.streams
        self._stats.streams = {
            name: known.get(name) or StreamStats(name, stream)
            for name, stream in config.streams.items()
        }
        for name in config.streams.keys() - self._running.keys():
            stop = asyncio.Event()
            task = tasks.create_task(self._run_stream(config, name, stop))
            self._running[name] = _Running(settings[name], stop, task)

    async def _stop(self, names: list[str]) -> None:
        stopping = [self._running.pop(name) for name in names]
        for each in stopping:
            each.stop.set()
        for each in stopping:
            await each.task

    async def _run_stream(self, config: Config, name: str, stop: asyncio.Event) -> None:
        store, stream, stats = self._store, config.streams[name], self._stats.streams[name]
        stats.config, stats.not_ready = stream, "starting"
        stats.keys.clear()
        shelf = partial(store.state_of, name)
        engine = StreamEngine(name, stream, config.limits, shelf=shelf, stats=stats)
        # On a reload, the last writes under the old config may still wait for a full disk.
        if not await run_until(stop, self._writer.flushed()):
            return
        recovered = await asyncio.to_thread(recover, store, name, stream, config.limits)
        introduce = self._introductions(config, name)
        client_id = config.mqtt.client_id or store.client_id()
        service = StreamService(
            config, engine, recovered, self._writer, client_id, introduce and Announcer(introduce)
        )
        del recovered  # it may be large, and this frame lives as long as the stream
        if await run_until(stop, service.save()):
            for due_at, key in store.alarms(name):
                engine.wake_at(due_at, key)
            await service.run(stop)


def _settings(config: Config, name: str) -> object:
    shared = (config.mqtt, config.limits, config.home_assistant)
    return shared, config.streams[name].model_dump_json(), OwnOutput(config, name)
