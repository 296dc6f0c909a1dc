"""`cluster status`, `cluster import` and `cluster export`."""

import argparse
import asyncio
from collections.abc import Iterable
from pathlib import Path

from tvopt_stream.cli.common import print_table
from tvopt_stream.config.load import load_config
from tvopt_stream.config.root import Config
from tvopt_stream.config.state import StateConfig
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.service.cluster.assignment import BRIDGE
from tvopt_stream.service.cluster.membership import Heartbeat, Membership
from tvopt_stream.service.cluster.transfer import copy_out, is_in_use, move_in
from tvopt_stream.store.jetstream.connection import LeaseLost, NatsConnection
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.sqlite.store import open_store
from tvopt_stream.tasks import run_until, run_with_helpers

CONNECT_SECONDS = 3.0


async def run(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config)
    if config.cluster is None:
        raise ConfigError(f"cluster: {arguments.config} has no such table")
    connection = NatsConnection(config.cluster, f"tvopt-stream cluster {arguments.action}")
    try:
        await connect(connection, CONNECT_SECONDS)
        await run_with_helpers(_act(arguments, config, connection), _give_up_on_trouble(connection))
    except LeaseLost as lost:
        raise Failure(str(lost)) from None
    finally:
        await connection.close()


async def connect(connection: NatsConnection, seconds: float) -> None:
    late = asyncio.Event()
    asyncio.get_running_loop().call_later(seconds, late.set)
    if not await run_until(late, connection.open()):
        servers = ", ".join(connection.config.servers)
        raise Failure(f"NATS at {servers}: {connection.last_error}")


def print_workers(workers: Iterable[Heartbeat]) -> None:
    rows = [
        (
            each.worker,
            sum(role != BRIDGE for roles in each.roles.values() for role in roles),
            each.lag,
            ", ".join(name for name, roles in each.roles.items() if BRIDGE in roles) or "-",
            "leaving" if each.leaving else "outdated config" if each.outdated else "working",
        )
        for each in sorted(workers, key=lambda each: each.since)
    ]
    print_table(("WORKER", "PARTITIONS", "LAG", "BRIDGES", "STATE"), rows)


async def _give_up_on_trouble(connection: NatsConnection) -> None:
    while (trouble := connection.trouble) is None:
        await asyncio.sleep(0.5)
    raise Failure(trouble)


async def _act(arguments: argparse.Namespace, config: Config, connection: NatsConnection) -> None:
    if arguments.action == "export":
        await _export(config, connection, arguments.file)
        return
    membership = Membership(connection)
    async with membership.listening():
        await membership.discover_workers()
    if arguments.action == "status":
        if not membership.others:
            raise Failure(f"no worker of the cluster {connection.config.name} is running")
        print_workers(membership.others.values())
    elif membership.others:
        raise Failure(f"stop the workers first: {', '.join(membership.others)}")
    else:
        await _import(config, connection, arguments.file or config.state.path, arguments.replace)


async def _import(
    config: Config, connection: NatsConnection, path: Path | None, replace: bool
) -> None:
    if path is None or not path.is_file():
        raise ConfigError(f"there is no state file at {path or 'state.path'}")
    with open_store(StateConfig(path=path)) as store:  # its lock shows that the node has stopped
        stored = store.streams()
        layouts = [JetStreamLayout(connection, name) for name in config.streams if name in stored]
        if not layouts:
            raise ConfigError(f"{path} holds none of the config's streams, but {stored}")
        for layout in layouts:
            if not replace and await is_in_use(layout):
                raise Failure(
                    f"the cluster already has state of stream {layout.stream}; `cluster export` "
                    "keeps a copy, and --replace deletes it"
                )
        for layout in layouts:
            keys, waiting = await move_in(store, config, layout)
            print(f"{layout.stream}: imported keys: {keys}; frames yet to answer: {waiting}")
    for name in sorted({*stored} - {*config.streams}):
        print(f"{name}: left out, as the config has no such stream")


async def _export(config: Config, connection: NatsConnection, path: Path) -> None:
    if path.exists():
        raise ConfigError(f"{path} exists; name a new file")
    layouts = [JetStreamLayout(connection, name) for name in config.streams]
    layouts = [layout for layout in layouts if await layout.exists()]
    if not layouts:
        raise Failure(f"the cluster {connection.config.name} has none of the config's streams")
    with open_store(StateConfig(path=path)) as store:
        for layout in layouts:
            keys, waiting = await copy_out(store, config, layout)
            print(f"{layout.stream}: exported keys: {keys}; frames yet to answer: {waiting}")
