"""`cluster local`: NATS servers and workers as processes, so that one can be killed."""

import asyncio
import contextlib
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tvopt_stream.cli.cluster.admin import connect, print_workers
from tvopt_stream.cli.common import free_ports
from tvopt_stream.cli.daemon import verify
from tvopt_stream.config.cluster import DEFAULT_PORT, ClusterConfig
from tvopt_stream.config.http import HttpConfig, http_url
from tvopt_stream.config.load import load_config
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.mqtt.embedded import embedded_broker
from tvopt_stream.service.cluster.membership import Membership
from tvopt_stream.store.jetstream.connection import NatsConnection
from tvopt_stream.store.jetstream.servers import HOST, server_commands
from tvopt_stream.tasks import on_signals, run_until

CLI = [sys.executable, "-m", "tvopt_stream"]
START_SECONDS = 30.0
STOP_SECONDS = 15.0
LOOK_INTERVAL = 0.5
SENSORS = 24
SAMPLE = """\
[mqtt]
url = "mqtt://{host}:{port}"
embedded = true

[streams.calibration]
topic = "sim/calibration/+"

[streams.calibration.problem]
kind = "regression"
target = "reference"
features = ["signal", "temperature", "humidity"]
"""


async def run(given: Path | None, workers: int, servers: int, duration: float) -> None:
    stop = asyncio.Event()
    on_signals(stop.set, "SIGINT", "SIGTERM", "SIGHUP")
    with contextlib.ExitStack() as stack:
        await run_until(stop, _run(stack, given, workers, servers, duration))


async def _run(
    stack: contextlib.ExitStack, given: Path | None, workers: int, servers: int, duration: float
) -> None:
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="tvopt-cluster-")))
    free = iter(
        free_ports(
            MqttConfig().address.port,
            *range(DEFAULT_PORT, DEFAULT_PORT + 2 * servers),
            *range(first_page := HttpConfig().address[1], first_page + workers + 1),
        )
    )
    path, sample = given or folder / "tvopt.toml", SAMPLE.format(host=HOST, port=next(free))
    if given is None:
        path.write_text(sample, encoding="utf-8")
    ports, routes = ([next(free) for _ in range(servers)] for _ in range(2))
    settings = {"TVOPT_CLUSTER__URL": ",".join(f"nats://{HOST}:{port}" for port in ports)}
    config = load_config(path, os.environ | settings)
    cluster = config.cluster or ClusterConfig()
    if cluster.tls or (cluster.replicas or 1) > servers:
        raise ConfigError("cluster: the local servers have no TLS, and --servers bounds replicas")
    verify(config)

    if config.mqtt.embedded:
        stack.enter_context(embedded_broker(config.mqtt, config.limits))
        settings["TVOPT_MQTT__EMBEDDED"] = "false"
    print(f"Broker  {config.mqtt.address}")
    commands = server_commands(folder, ports, routes)
    started = stack.enter_context(_running([(each, {}) for each in commands], quiet=True))
    for port, server in zip(ports, started, strict=True):
        print(f"NATS    nats://{HOST}:{port}  process {server.pid}")
    connection = NatsConnection(cluster, "tvopt-stream cluster local")
    await connect(connection, START_SECONDS)

    *pages, spare = free
    command = [*CLI, "run", str(path.absolute()), "--log-level", "warning"]
    each_own = [(command, settings | {"TVOPT_HTTP__LISTEN": f"{HOST}:{port}"}) for port in pages]
    started = stack.enter_context(_running(each_own))
    for port, worker in zip(pages, started, strict=True):
        print(f"Worker  {http_url(HOST, port)}  process {worker.pid}")
    variables = settings | {"TVOPT_HTTP__LISTEN": f"{HOST}:{spare}"}
    words = [*(f"{name}={value}" for name, value in variables.items()), "tvopt-stream"]
    print("\nKill a worker, and watch the others take over. This adds one:")
    print(f"  {shlex.join([*words, *command[len(CLI) : -2]])}", flush=True)

    membership = Membership(connection)
    try:
        async with membership.listening():
            while started and not any(each.subscribed for each in membership.others.values()):
                if all(worker.poll() is not None for worker in started):
                    raise Failure("the workers did not start")
                if given is not None and membership.others:
                    break  # its broker may be down
                await asyncio.sleep(0.05)
            if given is None:
                simulate = [*CLI, "simulate", "calibration", "--config", str(path)]
                stack.enter_context(_running([([*simulate, "--keys", str(SENSORS)], {})]))
            await _watch(membership, started, time.monotonic() + duration)
    finally:
        await connection.close()


async def _watch(
    membership: Membership, workers: Sequence[subprocess.Popen[bytes]], until: float
) -> None:
    """Print the workers whenever their shares have changed."""
    shown: dict[str, Any] = {}
    while (left := until - time.monotonic()) > 0:
        await asyncio.sleep(min(LOOK_INTERVAL, left))
        for worker in workers:
            worker.poll()  # reaps one that was killed
        membership.drop_silent(time.monotonic())
        if (shares := {name: each.roles for name, each in membership.others.items()}) != shown:
            shown = shares
            print(f"\n{time.strftime('%X')}")
            print_workers(membership.others.values())
            sys.stdout.flush()


@contextlib.contextmanager
def _running(
    commands: Sequence[tuple[list[str], Mapping[str, str]]], *, quiet: bool = False
) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Each in a session of its own, so that Ctrl-C stops the workers before their servers."""
    output = subprocess.DEVNULL if quiet else None
    processes = [
        subprocess.Popen(command, env=os.environ | settings, stderr=output, start_new_session=True)
        for command, settings in commands
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
