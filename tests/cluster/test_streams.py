"""What streams can do on one node, on two workers."""

import json
import time
from collections import defaultdict

import numpy as np
import pytest

from tests.support.cluster import Workers
from tests.support.mosquitto import Mosquitto
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.prometheus import Prometheus, panel_queries
from tests.support.system import wait_until

KEYS = [f"d{number}" for number in range(8)]
HALVING = 'tracker = { method = "gd", beta = 0.5 }'
CONFIG = f"""
[cluster]
partitions = 4

[home_assistant.streams.idle]
x = ["level"]

[streams.joined]
topic = {{ left = "joined/+/left", right = "joined/+/right" }}
join = {{ trigger = "all" }}
problem = {{ kind = "least_squares", A = [[1, 0], [0, 1]], b = ["left", "right"] }}
{HALVING}

[streams.batch]
topic = "batch"
key = "id"
problem = {{ kind = "least_squares", A = [[1]] }}
{HALVING}

[streams.loop]
topic = "loop/#"
output = "loop/{{key}}/prediction"
problem = {{ kind = "least_squares", A = [[1]] }}

[streams.idle]
topic = "idle/+"
idle_after = 0.2
problem = {{ kind = "least_squares", A = [[1]] }}
{HALVING}

[streams.clock]
topic = {{ level = "clock/+" }}
period = 0.05
join = {{ trigger = "clock" }}
problem = {{ kind = "least_squares", A = [[1]], b = ["level"] }}
{HALVING}

[streams.latest]
topic = "latest/+"
overload = "latest"
problem = {{ kind = "python", factory = "slow:Slow", dimension = 1 }}
{HALVING}
"""
SLOW = """
import time

class Slow:
    def update(self, message):
        time.sleep(0.01)
        self.b = message["b"]

    def value(self, x):
        return (x[0] - self.b) ** 2 / 2

    def gradient(self, x):
        return x - self.b
"""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    (folder / "slow.py").write_text(SLOW)
    with (
        Mosquitto() as broker,
        Nats() as servers,
        Probe(broker.port, "tvopt/+/+/prediction", "loop/+/prediction", "homeassistant/#") as probe,
        Workers(folder, CONFIG, broker, servers.url) as workers,
    ):
        workers.add(2)
        workers.settle(6 * 4)
        yield workers, probe


def heard(probe, stream):
    by_key = defaultdict(list)
    for each in probe.predictions():
        if each.get("stream") == stream:
            by_key[each["key"]].append(each)
    return by_key


def last_x(probe, stream, k):
    """Each key's x, once all have had their tick k."""
    wait_until(lambda: all(len(heard(probe, stream)[key]) > k for key in KEYS))
    return [heard(probe, stream)[key][k]["x"] for key in KEYS]


def test_all_topics_of_a_joined_key_reach_one_worker_and_every_message_is_counted(plant):
    workers, probe = plant
    for number, key in enumerate(KEYS):
        probe.publish(f"joined/{key}/left", 2 * number)
        probe.publish(f"joined/{key}/right", 4)
    probe.publish("joined/d0/left", "{broken")

    assert last_x(probe, "joined", 0) == [[number, 2] for number in range(8)]
    wait_until(lambda: workers.metric("tvopt_messages_received_total", stream="joined") == 17)
    outcomes = ("answered", "held", "rejected")
    counts = [workers.metric(f"tvopt_messages_{each}_total", stream="joined") for each in outcomes]
    assert counts == [8, 8, 1]
    assert all(each.metric("tvopt_ticks_total", stream="joined") for each in workers.running)


def test_a_batch_of_many_keys_gives_each_one_tick(plant):
    workers, probe = plant
    for _ in range(2):
        probe.publish("batch", [{"id": key, "b": [4 * n]} for n, key in enumerate(KEYS)])
    assert last_x(probe, "batch", 1) == [[3 * number] for number in range(8)]
    assert workers.metric("tvopt_ticks_total", stream="batch") == 16


def test_the_clusters_own_output_does_not_loop(plant):
    workers, probe = plant
    probe.publish("loop/a", {"b": [1]})
    wait_until(lambda: workers.metric("tvopt_messages_rejected_total", reason="own_output") == 1)
    assert workers.metric("tvopt_ticks_total", stream="loop") == 1


def test_idle_keys_leave_memory_and_come_back_and_home_assistant_hears_of_them(plant):
    workers, probe = plant
    for k in range(2):
        for key in KEYS:
            probe.publish(f"idle/{key}", {"b": [4]})
        assert last_x(probe, "idle", k) == [[4 - 2 / 2**k]] * 8
        wait_until(lambda: workers.metric("tvopt_keys", stream="idle") == 0)
    announced = [each for each in probe.messages if each.topic.startswith("homeassistant/")]
    assert all(any(f"idle/{key}/".encode() in each.payload for each in announced) for key in KEYS)


def test_the_dashboard_shows_ownership_lag_and_bridges(plant):
    workers, _ = plant
    workers.settle(6 * 4)
    queries = panel_queries(row="Cluster")
    with Prometheus(*(each.port for each in workers.running)) as prometheus:
        wait_until(lambda: len(prometheus.query("tvopt_cluster_joined")) == 2, 60)
        values = {
            name: [value for _, value in series]
            for name, series in prometheus.wait_for_data(queries).items()
        }
        assert len(prometheus.query("tvopt_cluster_lag_messages")) == 6 * 4
    assert values["Partitions owned/A"] == [12, 12]
    assert len(values["Lag/A"]) == 6
    assert values["Workers and bridges/A"] == [2]
    assert values["Workers and bridges/B"] == [1] * 6


def test_what_depends_on_timing_is_repeated_alike_after_a_death(plant):
    """Clock frames, and the frames that `latest` skips."""
    workers, probe = plant
    sent = 0

    def send(seconds):
        nonlocal sent
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            sent += 1
            for key in KEYS:
                probe.publish(f"latest/{key}", {"t": sent, "b": sent})
                probe.publish(f"clock/{key}", sent)
            time.sleep(0.02)

    send(1.3)
    assert workers.metric("tvopt_messages_rejected_total", reason="superseded")
    workers.remove(workers.running[0])
    send(1)
    for stream, is_done in (
        ("latest", lambda last: last["t"] == sent),
        ("clock", lambda last: abs(last["x"][0] - sent) < 1e-3),
    ):
        wait_until(
            lambda s=stream, done=is_done: all(done(heard(probe, s)[key][-1]) for key in KEYS),
            what=workers.logs,
        )
        for predictions in heard(probe, stream).values():
            ticks = [json.loads(each) for each in dict.fromkeys(map(json.dumps, predictions))]
            assert [each["k"] for each in ticks] == list(range(len(ticks)))
            if stream == "clock":
                np.testing.assert_allclose(np.diff([each["t"] for each in ticks]), 0.05, atol=1e-5)
            else:
                x = [0.0, *(each["x"][0] for each in ticks)]
                assert x[1:] == [pytest.approx((x[k] + e["t"]) / 2) for k, e in enumerate(ticks)]
    workers.add()
    workers.settle(6 * 4)
