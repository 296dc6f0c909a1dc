"""A real Mosquitto on loopback."""

import getpass
import subprocess
import tempfile
from pathlib import Path

from tests.support.system import free_port, is_listening, require, wait_until


class Mosquitto:
    """`settings` are further lines of its config; they apply to the listener at `port`."""

    def __init__(self, *settings, anonymous=True):
        self.program = require("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        lines = [
            f"user {getpass.getuser()}",
            f"allow_anonymous {str(anonymous).lower()}",
            f"persistence_location {self.folder}/",
            "set_tcp_nodelay true",
            "max_queued_messages 1000000",
            f"listener {self.port} 127.0.0.1",
            *settings,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.process = None

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = [self.program, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: is_listening(self.port), what=lambda: self.log)
        return self

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self._scratch.cleanup()
