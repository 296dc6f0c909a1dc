"""A tariff for all keys, as a schedule, through crashes and moves between a node and a cluster."""

import json
import os
import signal

import pytest

from tests.support.daemon import Daemon
from tests.support.forks import forked_cli
from tests.support.system import wait_until

pytest.importorskip("casadi", reason="the extra [model] is not installed")

START = 1.7e9
CONFIG = """
[streams.homes]
topic = { tariff = "tariff", meter = "home/+/meter" }
period = 60
schedules = { price = { from = "tariff.rates", step = 60 } }
fields = { "meter.load" = { mean = true } }

[streams.homes.problem]
kind = "model"
variables = { p = 3 }
minimize = "sumsq(p - meter.load * ahead(price, 3))"
"""


class Street:
    """Each round a new home comes, all report, and a tariff revises the next two minutes."""

    def __init__(self, probe):
        self.probe, self.recording, self.rounds, self.answers = probe, [], 0, 0
        self._send("tariff", {"t": START, "rates": {START: 1, START + 60: 2}})

    def round(self):
        t, self.rounds = START + 60 * self.rounds, self.rounds + 1
        for home in range(self.rounds + 3):
            self._send(f"home/h{home}/meter", {"t": t, "load": home + self.rounds})
        self._send("tariff", {"t": t + 30, "rates": {t + 60: t % 7, t + 120: t % 11}})
        self.answers += 2 * (self.rounds + 3)

    def heard(self):
        def all_heard():
            return len({(p["key"], p["k"]) for p in self.probe.predictions()}) >= self.answers

        wait_until(all_heard, 60)
        return self.probe.predictions()

    def assert_as_replayed(self, config_path):
        result = forked_cli(
            "replay", config_path, "-", input="\n".join(map(json.dumps, self.recording))
        )
        replayed = {(p["key"], p["k"]): p for p in map(json.loads, result.stdout.splitlines())}
        assert len(replayed) == self.answers, result.stderr
        assert all(each == replayed[each["key"], each["k"]] for each in self.heard())

    def _send(self, topic, payload):
        self.recording.append({"topic": topic, "payload": json.dumps(payload)})
        self.probe.publish(topic, payload).wait_for_publish()


def test_answers_keep_their_bits_through_a_crash_a_move_and_a_failover(
    tmp_path, mosquitto, probe, cluster, nats
):
    with Daemon(tmp_path, CONFIG, mosquitto.url) as node:
        node.wait_ready()
        street = Street(probe)
        for end in (node.kill, node.stop):
            street.round()
            street.heard()
            end()
            street.round()
            node.start()
            street.heard()
        assert node.stop() == 0
    environment = os.environ | {"TVOPT_MQTT__URL": mosquitto.url, "TVOPT_CLUSTER__URL": nats.url}
    moved = forked_cli("cluster", "import", node.config_path, env=environment)
    assert moved.returncode == 0, moved.stderr

    workers = cluster(CONFIG, count=2)
    workers.settle()
    street.round()
    street.heard()
    street.round()
    workers.remove(workers.bridge(), signal.SIGKILL)
    street.round()
    street.assert_as_replayed(node.config_path)
    assert "Traceback" not in workers.logs()
