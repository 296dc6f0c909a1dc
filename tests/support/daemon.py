"""`tvopt-stream run` as a real process, seen from outside."""

import http.client
import json
import os
import signal
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.forks import Fork
from tests.support.system import CLI, free_port, wait_until


class Daemon:
    """With no `command`, a test's daemon is a `Fork`. A benchmark's starts as a user's does."""

    def __init__(self, folder, config, broker_url=None, environment=None, command=None, prelude=""):
        folder.mkdir(exist_ok=True)
        self.config_path = folder / "tvopt.toml"
        self.configure(config)
        self.port = free_port()
        self._log_path = folder / f"daemon-{self.port}.log"
        self._environment = {
            **os.environ,
            "TVOPT_HTTP__LISTEN": f"127.0.0.1:{self.port}",
            **({"TVOPT_MQTT__URL": broker_url} if broker_url else {}),
            **(environment or {}),
        }
        sets_up_python = any(name.startswith("PYTHON") for name in environment or ())
        may_fork = "PYTEST_CURRENT_TEST" in os.environ and not sets_up_python
        self._command = command or (None if may_fork else CLI)
        self._prelude = prelude
        self.process = None

    def configure(self, config):
        """Replaces the file in one step, since a process that shares it may be reading it."""
        draft = self.config_path.with_suffix(".draft")
        draft.write_text(config)
        draft.replace(self.config_path)

    def start(self):
        words, environment = ["run", self.config_path], self._environment
        with self._log_path.open("a") as log, Path(os.devnull).open() as nothing:
            if self._command is None:
                self.process = Fork(words, environment, (nothing, log, log), self._prelude)
            else:
                command = [*self._command, *words]
                self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        return self

    def stop(self, signal_number=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(signal_number)
        return self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        return self._log_path.read_text()

    def events(self):
        return [json.loads(line) for line in self.log.splitlines() if line.startswith("{")]

    def wait_logged(self, text, timeout=30):
        wait_until(lambda: text in self.log, timeout, lambda: f"no {text!r} in:\n{self.log}")

    def get(self, path):
        """The status and the body; status 0 while nothing listens."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except ConnectionError:
            return 0, ""
        finally:
            connection.close()

    def is_ready(self):
        assert self.process.poll() is None, self.log
        return self.get("/readyz")[0] == 200

    def wait_ready(self, timeout=60):
        wait_until(self.is_ready, timeout, lambda: self.log)
        return self

    def samples(self, prefix=""):
        lines = self.get("/metrics")[1].splitlines(keepends=True)
        wanted = "".join(line for line in lines if line.startswith(prefix))
        families = text_string_to_metric_families(wanted)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        return sum(
            sample.value
            for sample in self.samples(name)
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
