"""One message must neither hold the daemon up nor keep it down."""

import json
import time

import pytest

from tests.support import arm
from tests.support.cluster import Workers
from tests.support.forks import forked_cli
from tests.support.nats import Nats
from tests.support.system import wait_until

FRAGILE = """
import os, pathlib, signal, time

class Fragile:
    dimension = 1

    def update(self, message):
        if message.get("signal"):
            os.kill(os.getpid(), getattr(signal, message["signal"]))
        if message.get("fragile") and pathlib.Path(__file__).with_name("less memory").exists():
            os.abort()
        if message.get("wait"):
            (here := pathlib.Path(__file__).parent).joinpath("waiting").touch()
            while not (here / "go").exists():
                time.sleep(0.01)
        self.b = message["b"]

    def value(self, x):
        return float((x[0] - self.b) ** 2 / 2)

    def gradient(self, x):
        return x - self.b
"""
CONFIG = """
[streams.main]
topic = "in/+"
problem = { kind = "python", factory = "fragile:Fragile" }
tracker = { method = "gd", beta = 0.5 }
"""


@pytest.fixture(autouse=True)
def _problem(tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)


def points(probe):
    return {(each["k"], each["x"][0]) for each in probe.predictions()}


@pytest.mark.parametrize(("death", "overload"), [("SIGKILL", "hold"), ("SIGSEGV", "latest")])
def test_a_message_that_ends_the_process_is_set_aside_on_the_next_start(
    run_daemon, mosquitto, probe, death, overload
):
    daemon = run_daemon(CONFIG + f'overload = "{overload}"', mosquitto)
    probe.publish("in/a", {"b": 8})
    probe.predictions(1)
    probe.publish("in/a", fatal := {"b": 100, "signal": death})
    assert daemon.process.wait(30) < 0
    daemon.start().wait_logged("a message is set aside")
    probe.publish("in/a", {"b": 8})
    wait_until(lambda: (1, 6) in points(probe))
    assert daemon.metric("tvopt_messages_rejected_total", reason="fatal") == 1

    # No replay of the journal, by the commands or by the next start, meets it again.
    wait_until(lambda: "ends the process" in forked_cli("state", "list", daemon.config_path).stdout)
    daemon.kill()
    assert json.loads(forked_cli("state", "message", daemon.config_path, 1).stdout) == fatal
    assert "is a message" in forked_cli("state", "restore", daemon.config_path, 1).stderr
    daemon.start().wait_ready()
    probe.publish("in/a", {"b": 8})
    wait_until(lambda: (2, 7) in points(probe))
    assert points(probe) == {(0, 4), (1, 6), (2, 7)}


def test_a_message_that_ends_only_the_replay_is_set_aside_too(
    run_daemon, mosquitto, probe, tmp_path
):
    daemon = run_daemon(CONFIG, mosquitto)
    probe.publish_all("in/a", [{"b": 8}, {"b": 100, "fragile": True}])
    wait_until(lambda: " 2 " in forked_cli("state", "list", daemon.config_path).stdout)
    daemon.kill()
    (tmp_path / "less memory").touch()
    assert daemon.start().process.wait(30) < 0
    daemon.start().wait_logged("a message is set aside")
    probe.publish("in/a", {"b": 8})
    wait_until(lambda: (1, 6) in points(probe))


def test_kills_during_a_long_tick_blame_no_message(run_daemon, mosquitto, probe, tmp_path):
    daemon = run_daemon(CONFIG, mosquitto)
    probe.publish("in/a", {"b": 8, "wait": True})
    for _ in range(2):
        wait_until((tmp_path / "waiting").exists, what=lambda: daemon.log)
        daemon.kill()
        (tmp_path / "waiting").unlink()
        daemon.start()
    (tmp_path / "go").touch()
    wait_until(lambda: points(probe) == {(0, 4)})
    assert "set aside" not in daemon.log


def test_a_cluster_sets_it_aside_when_at_most_two_workers_have_died_of_it(
    tmp_path, mosquitto, probe, cleanup
):
    nats = cleanup.enter_context(Nats())
    settings = CONFIG + "[cluster]\npartitions = 1\nlease = 1\n"
    workers = cleanup.enter_context(Workers(tmp_path, settings, mosquitto, nats.url))
    worker = workers.add()
    probe.publish_all("in/a", [{"b": 8}, {"b": 100, "signal": "SIGKILL"}, {"b": 8}])
    deaths = 0
    while (1, 6) not in points(probe):
        wait_until(lambda w=worker: w.process.poll() or (1, 6) in points(probe), what=workers.logs)
        if worker.process.poll():
            worker, deaths = workers.start(), deaths + 1
            assert deaths <= 2
    assert points(probe) == {(0, 4), (1, 6)}
    assert worker.stop() == 0
    assert "a message is set aside" in worker.log


def test_a_keys_first_tick_holds_up_no_other_stream_and_no_stop(run_daemon, mosquitto, probe):
    """Small and quick frames of another key have earned the slow one no trust."""
    slow = """
        [streams.slow]
        topic = "slow/+"
        problem = { kind = "least_squares" }
        tracker = { method = "gd", beta = 1e-12, steps = 1000 }
        [mqtt]
        keepalive = 1
        [limits]
        dimension = 10_000_000
    """
    daemon = run_daemon(arm.config() + slow, mosquitto)
    probe.publish_all("slow/small", [{"A": [[1]], "b": [0]}] * 3)
    probe.predictions(3)
    # Its tick must outlast the wait at a stop, also on a fast machine.
    huge = {"shape": [1, 10_000_000], "rows": [0], "cols": [0], "values": [1]}
    probe.publish("slow/huge", {"A": huge, "b": [1]})
    time.sleep(0.2)
    probe.publish_all(arm.TOPIC, sent := arm.frames(20))
    arm.assert_by_formula(probe.predictions(23)[3:], sent)
    assert daemon.metric("tvopt_backlog_messages", stream="slow") == 1
    assert daemon.stop() == 0
    assert len(probe.messages) == 23
    assert "not connected" not in daemon.log
