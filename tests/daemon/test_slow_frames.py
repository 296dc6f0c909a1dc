"""A frame or a compilation that takes minutes is named, and holds nothing else up."""

import json
import os
import signal
import socket

import pytest

from tests.support.daemon import Daemon
from tests.support.forks import forked_cli
from tests.support.nats import Nats
from tests.support.system import free_port, wait_until

STUCK = """
import time

class Stuck:
    dimension = 1

    def update(self, message):
        time.sleep(message.get("sleep", 0))

    def value(self, x):
        return float(x @ x)

    def gradient(self, x):
        return 2 * x
"""
SLOW = """
[streams.slow]
topic = "slow/+"
problem = { kind = "python", factory = "stuck:Stuck" }
"""
QUICK = """
[streams.quick]
topic = "quick/+"
problem = { kind = "least_squares", A = [[1]] }
"""
# The daemon with shorter patience. Building the models of a stream named `endless` never ends.
IMPATIENT = """
import sys, time
from tvopt_stream.cli import daemon
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.kinds.base import stream_models

def models(name, *rest):
    time.sleep(600 * (name == "endless"))
    return stream_models(name, *rest)

for module in list(sys.modules.values()):
    if module.__name__.startswith("tvopt_stream.") and hasattr(module, "stream_models"):
        module.stream_models = models
daemon.START_WAIT, StreamStats.slow_frame.__defaults__ = 0.1, (0.5,)
"""
ENDLESS = QUICK.replace("quick", "endless")


@pytest.fixture
def start(tmp_path, mosquitto, cleanup):
    (tmp_path / "stuck.py").write_text(STUCK)

    def run(config, **environment):
        daemon = Daemon(tmp_path, config, mosquitto.url, environment, prelude=IMPATIENT)
        return cleanup.enter_context(daemon)

    return run


def answered(probe):
    return [(each["stream"], each["key"]) for each in probe.predictions()]


def test_a_slow_frame_is_named_everywhere_and_can_be_set_aside(start, probe):
    daemon = start(SLOW).wait_ready()
    probe.publish("slow/dead", {})
    probe.predictions(1)
    probe.publish("slow/heavy", heavy := {"sleep": 600})
    probe.publish("slow/light", {})
    daemon.wait_logged('"key": "heavy", "health": "slow"')
    assert "key 'heavy'" in daemon.get("/readyz")[1]
    assert daemon.metric("tvopt_key_health", key="heavy", health="slow") == 1
    assert daemon.stop() == 0

    assert "no message" in forked_cli("state", "skip", daemon.config_path, "slow", "dead").stderr
    assert "1 message;" in forked_cli("state", "skip", daemon.config_path, "slow", "heavy").stdout
    daemon.start().wait_ready()
    wait_until(lambda: ("slow", "light") in answered(probe))
    assert json.loads(forked_cli("state", "message", daemon.config_path, 1).stdout) == heavy
    # A key that is only in the state file is still missed.
    wait_until(lambda: daemon.metric("tvopt_key_health", key="dead", health="waiting"))


@pytest.mark.parametrize("mode", ["node", "cluster"])
def test_a_slow_frame_of_a_clock_is_passed_over_and_its_key_keeps_what_it_learnt(
    start, probe, mosquitto, cleanup, tmp_path, mode
):
    config, environment = SLOW + 'period = 0.1\njoin = { trigger = "clock" }\n', {}
    if mode == "cluster":
        config += "[cluster]\npartitions = 1\nlease = 1\n"
        url = cleanup.enter_context(Nats()).url
        environment = {"TVOPT_CLUSTER__URL": url, "TVOPT_MQTT__URL": mosquitto.url}

    def command(group, action, *words):
        result = forked_cli(group, action, daemon.config_path, *words, env=os.environ | environment)
        return result.stdout + result.stderr

    daemon = start(config, **environment).wait_ready()
    probe.publish("slow/a", {"sleep": 0})
    probe.predictions(2)
    assert daemon.stop() == 0
    learnt = probe.predictions()[-1]["k"]
    probe.publish("slow/a", {"sleep": 600})
    daemon.start().wait_logged('"key": "a", "health": "slow"')
    daemon.kill()

    if mode == "cluster":
        assert "`cluster export`" in command("state", "skip", "slow", "a")
        command("cluster", "export", tmp_path / "tvopt-state.db")
    assert "the values that its join held" in command("state", "skip", "slow", "a")
    if mode == "cluster":
        assert "imported keys: 1" in command("cluster", "import", "--replace")
    daemon.start().wait_ready()
    probe.messages.clear()
    probe.publish("slow/a", {"sleep": 0})
    assert probe.predictions(1)[0]["k"] > learnt


def test_a_worker_stops_during_a_compilation(start):
    daemon = start(ENDLESS + "[cluster]", TVOPT_CLUSTER__URL=f"nats://127.0.0.1:{free_port()}")
    wait_until(lambda: "has not joined" in daemon.get("/readyz")[1])
    assert daemon.stop() == 0


def test_streams_signals_and_reloads_do_not_wait_for_a_compilation(start, probe, tmp_path):
    daemon = start(QUICK + ENDLESS)
    wait_until(lambda: daemon.get("/readyz")[1] == "stream endless: starting\n")
    probe.publish("quick/a", {"b": [1]})
    probe.predictions(1)

    for config in (QUICK + ENDLESS.replace("[[1]]", "[[2]]"), QUICK):
        daemon.configure(config)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.get("/healthz")
    daemon.wait_ready()
    assert daemon.stop() == 0


def test_systemd_hears_of_the_start_the_heartbeat_and_each_reload(start, tmp_path, cleanup):
    systemd = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind("")  # a free abstract address
    systemd.settimeout(60)
    address = "@" + systemd.getsockname()[1:].decode()
    daemon = start(QUICK, NOTIFY_SOCKET=address, RUNTIME_DIRECTORY=str(tmp_path))
    heard = set()
    wait_until(lambda: heard.add(systemd.recv(99)) or heard == {b"READY=1", b"WATCHDOG=1"})

    for config, fault in ((QUICK + "perod = 1", "perod"), (QUICK, None)):
        daemon.configure(config)
        daemon.process.send_signal(signal.SIGHUP)
        wait_until((tmp_path / "reload").exists)
        verdict = (tmp_path / "reload").read_text()
        assert fault in verdict if fault else verdict == ""
        assert (json.loads(daemon.get("/page/data")[1])["reload_error"] or "") == verdict.strip()
        (tmp_path / "reload").unlink()
