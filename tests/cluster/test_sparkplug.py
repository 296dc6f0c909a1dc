"""A Sparkplug stream as processes, on one node and on several workers."""

import json

import pytest

from tests.support.daemon import Daemon
from tests.support.forks import forked_cli
from tests.support.probe import Probe
from tests.support.sparkplug import PAYLOADS, topic_of
from tests.support.system import wait_until

DEVICES = [f"pump{number}" for number in range(6)]
CONFIG = """
[streams.pumps]
topic = "spBv1.0/plant/#"
format = "sparkplug"
rebirth = true
derive = { double = "2 * flow" }
problem = { kind = "least_squares", A = [[1, 0], [0, 1]], b = ["double", "temp"] }
tracker = { method = "gd", beta = 0.5 }
"""


class Plant:
    """One edge node with several devices. It keeps a recording of what it sends."""

    def __init__(self, probe):
        self.probe, self.recording = probe, []

    def send(self, kind, name):
        for device in DEVICES if kind[0] == "D" else [None]:
            topic = topic_of(kind, device)
            self.recording.append({"topic": topic, "payload_hex": PAYLOADS[name].hex()})
            self.probe.publish(topic, PAYLOADS[name]).wait_for_publish()

    def answers(self, count):
        def heard():
            return {(each["key"], each["k"]): each for each in self.probe.predictions()}

        wait_until(lambda: len(heard()) >= count * len(DEVICES), 60)
        return heard()

    def assert_as_replayed(self, config_path, count):
        result = forked_cli(
            "replay", config_path, "-", input="\n".join(map(json.dumps, self.recording))
        )
        replayed = map(json.loads, result.stdout.splitlines())
        answers = self.answers(count)
        assert answers == {(each["key"], each["k"]): each for each in replayed}, result.stderr
        assert {key for key, _ in answers} == {f"plant/edge/{device}" for device in DEVICES}


@pytest.fixture
def plant(mosquitto, cleanup):
    return Plant(cleanup.enter_context(Probe(mosquitto.port, "tvopt/pumps/plant/#")))


@pytest.fixture
def commands(mosquitto, cleanup):
    return cleanup.enter_context(Probe(mosquitto.port, "spBv1.0/plant/NCMD/#"))


def test_a_node_asks_for_a_birth_and_keeps_its_aliases_through_a_crash(
    tmp_path, mosquitto, plant, commands
):
    with Daemon(tmp_path, CONFIG, mosquitto.url) as daemon:
        daemon.wait_ready()
        plant.send("DDATA", "step 1")
        wait_until(lambda: daemon.metric("tvopt_messages_rejected_total", reason="no_birth") == 6)
        wait_until(lambda: commands.messages)
        assert "plant/edge/pump0" in daemon.log
        plant.send("NBIRTH", "node birth")
        plant.send("DBIRTH", "birth")
        plant.answers(1)
        for step, end in enumerate((daemon.kill, daemon.stop), 1):
            end()
            plant.send("DDATA", f"step {step}")
            daemon.start().wait_ready()
            plant.answers(step + 1)
        plant.assert_as_replayed(daemon.config_path, 3)
    assert {message.topic for message in commands.messages} == {"spBv1.0/plant/NCMD/edge"}


def test_aliases_survive_a_failover_and_a_death_reaches_every_device(cluster, plant, commands):
    workers = cluster("[cluster]\npartitions = 4\n" + CONFIG, count=2)
    workers.settle(4)
    plant.send("NBIRTH", "node birth")
    plant.send("DBIRTH", "birth")
    plant.answers(1)
    [owner] = [each for each in workers.running if each.metric("tvopt_ticks_total")]
    workers.remove(owner)
    plant.send("DDATA", "step 1")
    plant.answers(2)
    plant.send("NDEATH", "node death")
    plant.send("DDATA", "step 2")
    wait_until(lambda: workers.metric("tvopt_messages_rejected_total", reason="no_birth") == 6)
    wait_until(lambda: commands.messages)
    plant.assert_as_replayed(workers.running[0].config_path, 2)
