"""A broker, three NATS servers and three workers, each on a host of its own, in a split network."""

import time

import pytest

from tests.network.namespaces import Network
from tests.support import arm
from tests.support.cluster import Load, Workers
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.system import CLI, wait_until

CONFIG = arm.config('{ method = "auto" }', "[mqtt]", "keepalive = 2")
LOG = "tvopt_log_arm"


class HostedNats(Nats):
    """Three servers that listen on their hosts' addresses too, instead of on loopback alone."""

    def __init__(self, hosts):
        super().__init__(count=len(hosts))
        self.hosts = hosts
        self.urls = [
            f"nats://{it.address}:{port}" for it, port in zip(hosts, self.ports, strict=True)
        ]
        routes = [f"nats://{host.address}:6222" for host in hosts]
        for command, route in zip(self._commands, routes, strict=True):
            for flag, value in [
                ("-a", "0.0.0.0"),
                ("--cluster", route),
                ("--routes", ",".join(routes)),
            ]:
                command[command.index(flag) + 1] = value

    def start(self, number=0):
        with self.hosts[number].inside():
            super().start(number)

    def api(self, path, **request):
        with self.hosts[0].inside():
            return super().api(path, **request)


class HostedWorker(Daemon):
    def __init__(self, host, *arguments):
        super().__init__(*arguments, command=CLI)  # a fork would be in its parent's namespace
        self.host = host

    def start(self):
        with self.host.inside():
            return super().start()

    def get(self, path):
        with self.host.inside():
            return super().get(path)


def deployment(tmp_path, cleanup, count, listed):
    """`count` workers, whose config names the first `listed` servers. They hear of the others."""
    network = cleanup.enter_context(Network())
    at_broker = network.add_host()
    with at_broker.inside():
        broker = cleanup.enter_context(Mosquitto(f"listener 1883 {at_broker.address}"))
        probe = cleanup.enter_context(Probe(broker.port, "tvopt/+/+/prediction"))
    servers = cleanup.enter_context(HostedNats([network.add_host() for _ in range(3)]))
    workers = cleanup.enter_context(Workers(tmp_path, CONFIG, broker, servers.url))
    for _ in range(count):
        urls = ",".join(servers.urls[:listed])
        where = f"mqtt://{at_broker.address}", {"TVOPT_CLUSTER__URL": urls}
        worker = HostedWorker(network.add_host(), tmp_path, CONFIG, *where)
        workers.running.append(workers.enter_context(worker))
    for worker in workers.running:
        worker.wait_ready()
    workers.settle()
    return at_broker, probe, servers, workers


@pytest.mark.timeout(400)
def test_every_tick_is_answered_as_in_a_replay_through_three_partitions(tmp_path, cleanup):
    at_broker, probe, servers, workers = deployment(tmp_path, cleanup, count=3, listed=3)

    def steady_bridge():
        """The role moves a moment after the partitions, when a worker has joined again."""
        before = workers.bridge()
        time.sleep(1)
        return before is workers.bridge() and before

    def recover(what, started):
        load.catch_up(workers.logs)
        print(f"{what}: all keys answered after {time.monotonic() - started:.1f} s")

    with Load(probe, keys=12, rate=60) as load:
        load.catch_up(workers.logs)

        # It still reaches the broker, and so could go on answering for keys that it has lost.
        cut_off = wait_until(steady_bridge, what=workers.logs)
        with cut_off.host.cut_from(*servers.hosts):
            recover("a worker cut from NATS", time.monotonic())
            wait_until(lambda: not cut_off.is_ready())
        workers.settle()

        cut_off = wait_until(steady_bridge, what=workers.logs)
        with cut_off.host.cut_from(at_broker):
            wait_until(lambda: "broker" in cut_off.get("/readyz")[1], what=workers.logs)
            recover("the bridge found itself cut from the broker", time.monotonic())
        workers.settle()

        # Workers still reach the old leader, which can store nothing.
        leader = servers.hosts[servers.leader_of(LOG)]
        with leader.cut_from(*(each for each in servers.hosts if each is not leader)):
            recover("the NATS leader cut from its peers", time.monotonic())
        recover("the NATS leader joined again", time.monotonic())
        workers.settle()
    load.catch_up(workers.logs)

    tally = load.tally(workers.running[0].config_path)
    print(tally)
    assert (tally.unanswered, tally.different) == (0, 0)
    assert "Traceback" not in workers.logs()


@pytest.mark.timeout(200)
def test_a_worker_leaves_a_nats_server_that_is_cut_from_its_peers(tmp_path, cleanup):
    _, probe, servers, workers = deployment(tmp_path, cleanup, count=1, listed=1)
    with Load(probe, keys=4, rate=20) as load:
        load.catch_up(workers.logs)
        with servers.hosts[0].cut_from(*servers.hosts[1:]):
            wait_until(lambda: "waiting for JetStream" in workers.logs(), what=workers.logs)
            load.catch_up(workers.logs)
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
