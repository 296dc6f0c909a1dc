import pytest

from tests.support import arm
from tests.support import cluster as faults
from tests.support.cluster import Load
from tests.support.nats import Nats
from tests.support.proxy import Proxy
from tests.support.system import wait_until

AUTO = arm.config('{ method = "auto" }')
SOON = "from tvopt_stream.service.cluster import coordinator; coordinator.CUT_OFF_AFTER /= 4"


def test_workers_that_die_freeze_and_join_answer_as_an_unbroken_replay(cluster, probe):
    workers = cluster(AUTO, count=3)
    workers.settle()
    with Load(probe, keys=12, rate=150) as load:
        load.catch_up(workers.logs)
        faults.kill(workers, load, workers.bridge())
        faults.freeze(workers, load, workers.bridge())
        workers.settle()
        workers.add()
        workers.settle()
        assert sorted(workers.shares()) == [5, 5, 6]
        faults.terminate(workers, load, workers.bridge())
        faults.kill(workers, load, workers.running[-1])
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
    assert "Traceback" not in workers.logs()
    assert '"level": "error"' not in workers.logs()


def test_the_death_of_the_logs_leader_among_three_servers_loses_nothing(cluster, probe, cleanup):
    servers = cleanup.enter_context(Nats(count=3))
    workers = cluster(count=2, servers=servers)
    assert servers.info("tvopt_log_arm")["config"]["num_replicas"] == 3
    with Load(probe, keys=12, rate=200) as load:
        load.catch_up(workers.logs)
        faults.kill_leader(workers, load, servers, "log")
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)


def test_a_worker_that_alone_has_lost_the_broker_hands_its_roles_over(cluster, mosquitto, probe):
    workers = cluster(count=0)
    with Proxy(mosquitto.port) as proxy:
        workers.running.append(workers.start(prelude=SOON, TVOPT_MQTT__URL=proxy.url).wait_ready())
        workers.add()
        workers.settle()
        assert workers.bridge() is workers.running[0]
    load = Load(probe, keys=12, rate=100)
    load.send(3)
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
    assert workers.shares() == [0, 16]


@pytest.mark.parametrize("mode", ["node", "cluster"])
def test_keys_on_disk_for_lack_of_memory_survive_a_kill(
    cluster, run_daemon, mosquitto, probe, mode
):
    config = arm.config(arm.FIXED, "[limits]", "memory_bytes = 1")
    if mode == "node":
        daemon = run_daemon(config, mosquitto)
    else:
        daemon = cluster(config + "[cluster]\npartitions = 2\nlease = 1").running[0]
    with Load(probe, keys=12, rate=150) as load:
        load.catch_up()
        wait_until(lambda: daemon.metric("tvopt_keys_swapped_total") > 150)
        assert daemon.metric("tvopt_keys") <= 3
        daemon.kill()
        daemon.start().wait_ready()
        load.catch_up()
    load.catch_up()
    tally = load.tally(daemon.config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
