"""Fallbacks through a real broker, with a daemon that is killed, stopped, held up or replaced."""

import signal
import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.cluster import Workers
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.site import JOINED, PUBLISH, site_config
from tests.support.system import wait_until
from tvopt_stream.codec import seal, unseal

CONFIG = site_config(JOINED, "fields = { meter = { max_age = 2 }, limit = { max_age = inf } }")
PATIENT = CONFIG.replace("max_age = 2", "max_age = 600")


class Plant:
    def __init__(self, probe):
        self.probe, self.readings = probe, 0
        probe.publish("site/a/limit", {"limit": 1}, retain=True).wait_for_publish()

    @property
    def heard(self):
        return [each.payload.decode() for each in list(self.probe.messages)]

    def read(self):
        self.readings += 1
        self.probe.publish("site/a/meter", {"meter": self.readings}).wait_for_publish()

    def drive(self):
        """Send readings until the device follows them."""
        while self.heard[-1:] != [str(self.readings)]:
            assert self.readings < 300, self.heard
            self.read()
            time.sleep(0.2)
        time.sleep(0.7)  # for the daemon to note that the broker has it
        self.probe.messages.clear()

    def expect_one_fallback(self):
        wait_until(lambda: self.heard)
        time.sleep(1)
        assert self.heard == ["off"]


@pytest.fixture
def plant(mosquitto, cleanup):
    return Plant(cleanup.enter_context(Probe(mosquitto.port, "set/a")))


@pytest.fixture
def start(run_daemon, mosquitto):
    return lambda config: run_daemon(config, mosquitto)


def test_a_silent_meter_brings_one_fallback_also_through_a_crash(start, plant):
    daemon = start(CONFIG)
    plant.drive()
    plant.expect_one_fallback()
    assert daemon.metric("tvopt_fallbacks_total") >= 1
    assert "fields.meter.max_age" in daemon.log

    plant.drive()
    daemon.kill()
    daemon.start()
    plant.expect_one_fallback()
    plant.drive()  # the retained setting has lasted


def test_a_stop_brings_the_fallback_and_a_reload_does_not(start, plant):
    daemon = start(PATIENT)
    plant.drive()
    daemon.configure(PATIENT.replace("600", "601"))
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: daemon.log.count('"connected"') == 2)
    assert plant.heard == []
    assert daemon.stop() == 0
    plant.expect_one_fallback()


def test_a_backlog_drives_nothing_when_the_host_starts_with_its_clock_behind(start, plant):
    daemon = start(PATIENT.replace(', fallback = "off"', ", max_age = 600"))
    plant.drive()
    daemon.stop()
    with closing(sqlite3.connect(daemon.config_path.with_name("tvopt-state.db"))) as state, state:
        *rest, sent_after = unseal(*state.execute("SELECT checkpoint FROM streams").fetchone())
        state.execute("UPDATE streams SET checkpoint = ?", [seal([*rest, sent_after + 3600])])
    for _ in range(20):
        plant.read()
    daemon.start()
    wait_until(lambda: daemon.metric("tvopt_ticks_total") >= 20)
    assert plant.heard == []
    assert "the clock is behind" in daemon.log
    plant.drive()


def test_a_solver_that_hangs_does_not_hold_the_fallback_back(start, plant, tmp_path):
    (tmp_path / "hangs.py").write_text(
        "import time\n"
        "class Problem:\n"
        "    def update(self, message):\n"
        "        self.b = message['meter']\n"
        "        time.sleep(600 * (self.b < 0))\n"
        "    def value(self, x): return (x[0] - self.b) ** 2 / 2\n"
        "    def gradient(self, x): return x - self.b\n"
    )
    start(
        site_config(
            'topic = "site/+/meter"\nfields = { meter = { max_age = 2 } }',
            publish=PUBLISH.replace("fallback", "max_age = 1, fallback"),
            problem='problem = { kind = "python", factory = "hangs:Problem", dimension = 1 }\n'
            'tracker = { method = "gd", beta = 1 }',
        )
    )
    plant.drive()
    plant.probe.publish("site/a/meter", {"meter": -1})
    plant.expect_one_fallback()


def test_a_cluster_sends_it_after_a_failover_and_when_its_last_worker_stops(
    tmp_path, mosquitto, plant, cleanup
):
    nats = cleanup.enter_context(Nats())
    settings = CONFIG + "[cluster]\npartitions = 2\nlease = 2"
    workers = cleanup.enter_context(Workers(tmp_path, settings, mosquitto, nats.url))
    workers.add()
    plant.drive()
    workers.remove(workers.running[0])
    workers.add()
    plant.expect_one_fallback()
    plant.drive()
    assert workers.running[0].stop() == 0
    plant.expect_one_fallback()
