"""Four real brokers on loopback, all with the same rules.

Nobody may publish on a topic whose first or third level is `denied`, subscribe under `secret/`, or
send more than about `LARGEST` bytes.
"""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

from tests.support.mosquitto import Mosquitto
from tests.support.system import free_port, is_listening, lacking, require, wait_until

LARGEST = 450
AEDES = Path(__file__).with_name("aedes")


class Server(contextlib.ExitStack):
    """Processes that serve MQTT at `port`, each in a process group that ends with the block."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.takes_qos_2 = True
        self.reorder_window = 0
        self._groups = []

    def run(self, command, port, **environment):
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                [str(word) for word in command],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | environment,
                start_new_session=True,
            )
        self._groups.append(process.pid)
        self.callback(process.wait)
        self.callback(_end_group, process.pid)
        wait_until(lambda: is_listening(port) or process.poll() is not None, 120, self.log)
        assert process.poll() is None, self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def listening_hosts(self):
        """Every address on which one of the processes listens."""
        hosts = set()
        for line in subprocess.check_output([require("ss"), "-Hlntup"], text=True).splitlines():
            pid = line.partition("pid=")[2].partition(",")[0]
            with contextlib.suppress(ProcessLookupError):
                if pid and os.getsid(int(pid)) in self._groups:
                    hosts.add(line.split()[4].rpartition(":")[0])
        return hosts


def _end_group(group):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)


def mosquitto(server):
    rules = ["deny denied/#", "deny +/+/denied/#", "deny secret/#", "readwrite #"]
    rules.append("readwrite $tvopt-check/#")  # `#` does not cover topics that start with `$`
    (server.folder / "rules").write_text("".join(f"topic {rule}\n" for rule in rules))
    plain = Mosquitto(f"max_packet_size {LARGEST}", f"acl_file {server.folder}/rules")
    server.callback(plain.__exit__)
    server.port, server.url = plain.port, plain.url
    server.run([plain.program, "-c", plain.folder / "mosquitto.conf"], plain.port)


def aedes(server):
    if not (AEDES / "node_modules" / "aedes").is_dir():
        lacking("aedes (`npm ci` in tests/brokers/aedes)")
    server.reorder_window = 0.5
    server.run([require("node"), AEDES / "broker.js", server.port, LARGEST], server.port)


def nats(server):
    denied = {
        "publish": {"deny": ["denied.>", "*.*.denied.>"]},
        "subscribe": {"deny": ["secret.>"]},
    }
    settings = {
        "server_name": "conformance",
        "listen": f"127.0.0.1:{free_port()}",
        "max_payload": LARGEST,
        "jetstream": {"store_dir": str(server.folder)},
        "mqtt": {"listen": f"127.0.0.1:{server.port}", "ack_wait": "2s"},
        "authorization": {"users": [{"user": "any", "password": "any", "permissions": denied}]},
        "no_auth_user": "any",
    }
    (server.folder / "nats.conf").write_text(json.dumps(settings, indent=1))
    server.reorder_window = 2.5
    server.run([require("nats-server"), "-c", "nats.conf"], server.port)


def rabbitmq(server):
    """Debian's command of that name would switch to the system's user and folders."""
    program, folder = require("/usr/lib/rabbitmq/bin/rabbitmq-server"), server.folder
    server.takes_qos_2 = False
    guest = {"user": "guest", "vhost": "/"}
    topics = {"write": r"^(?!denied\.|[^.]*\.[^.]*\.denied\.)", "read": r"^(?!secret\.)"}
    definitions = {
        "vhosts": [{"name": "/"}],
        "users": [{"name": "guest", "password": "guest", "tags": ""}],
        "permissions": [guest | dict.fromkeys(("configure", "write", "read"), ".*")],
        "topic_permissions": [guest | topics | {"exchange": "amq.topic"}],
    }
    (folder / "definitions.json").write_text(json.dumps(definitions))
    (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
    (folder / "rabbitmq.conf").write_text(
        "listeners.tcp = none\n"
        f"mqtt.listeners.tcp.1 = 127.0.0.1:{server.port}\n"
        "distribution.listener.interface = 127.0.0.1\n"
        f"max_message_size = {LARGEST}\n"
        f"load_definitions = {folder}/definitions.json\n"
    )
    names = free_port()
    server.run([require("epmd"), "-address", "127.0.0.1", "-port", names], names)
    server.run(
        [program],
        server.port,
        HOME=str(folder),
        ERL_EPMD_ADDRESS="127.0.0.1",
        ERL_EPMD_PORT=str(names),
        # These reach every Erlang node that it starts, the short-lived ones too.
        ERL_FLAGS="-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
        "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
        RABBITMQ_NODENAME="conformance@localhost",
        RABBITMQ_DIST_PORT=str(free_port()),
        RABBITMQ_CONF_ENV_FILE=str(folder / "none"),
        RABBITMQ_CONFIG_FILE=str(folder / "rabbitmq.conf"),
        RABBITMQ_ENABLED_PLUGINS_FILE=str(folder / "plugins"),
        RABBITMQ_MNESIA_BASE=str(folder / "data"),
        RABBITMQ_LOG_BASE=str(folder),
        RABBITMQ_LOGS="-",
    )
