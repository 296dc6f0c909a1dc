"""Real NATS servers on loopback."""

import asyncio
import json
import subprocess
import tempfile
from pathlib import Path

import nats

from tests.support.system import free_port, is_listening, require, wait_until
from tvopt_stream.store.jetstream.servers import server_commands


class Nats:
    """One plain `nats-server -js`, or a cluster. `settings` are lines of a config file."""

    def __init__(self, *settings, count=1):
        require("nats-server")
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        self.ports = [free_port() for _ in range(count)]
        self.urls = [f"nats://127.0.0.1:{port}" for port in self.ports]
        self.url = self.urls[0]
        self._commands = server_commands(self.folder, self.ports, [free_port() for _ in self.ports])
        if settings:
            (self.folder / "nats.conf").write_text("\n".join(settings) + "\n")
            self._commands = [[*each, "-c", self.folder / "nats.conf"] for each in self._commands]
        self.processes = {}

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self, number=0):
        with (self.folder / "log").open("a") as log:
            self.processes[number] = subprocess.Popen(self._commands[number], stderr=log)
        wait_until(lambda: is_listening(self.ports[number]), what=lambda: self.log)

    def kill(self, number=0):
        process = self.processes.pop(number)
        process.kill()
        process.wait()

    def api(self, path, **request):
        async def ask():
            client = await nats.connect(self.urls[min(self.processes)])
            try:
                reply = await client.request(f"$JS.API.{path}", json.dumps(request).encode(), 3)
            except (TimeoutError, nats.errors.NoRespondersError):
                return {}  # during an election
            finally:
                await client.close()
            return json.loads(reply.data)

        return asyncio.run(ask())

    def info(self, stream, **request):
        return self.api(f"STREAM.INFO.{stream}", **request)

    def leader_of(self, stream):
        name = wait_until(lambda: self.info(stream).get("cluster", {}).get("leader"))
        return int(name.removeprefix("nats-")) - 1

    def wait_whole(self, *streams):
        """Until every replica has caught up, so that one more server may fail."""

        def is_whole(stream):
            replicas = self.info(stream).get("cluster", {}).get("replicas")
            return replicas and all(each["current"] for each in replicas)

        wait_until(lambda: all(map(is_whole, streams)), 90)

    def __enter__(self):
        for number in range(len(self.ports)):
            self.start(number)
        return self

    def __exit__(self, *_):
        for number in list(self.processes):
            self.kill(number)
        self._scratch.cleanup()
