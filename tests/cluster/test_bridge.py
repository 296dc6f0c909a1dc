import json
import signal

from tests.support import arm
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.system import wait_until

SMALL_LOG = ("[cluster]", "partitions = 1", "log_bytes = 1048576")


def test_redeliveries_count_once_and_equal_readings_all_count(cluster, mosquitto, probe, cleanup):
    proxy = cleanup.enter_context(Proxy(mosquitto.port))
    workers = cluster(broker=proxy)
    sent = [{"b": [1, 2, 3, 4]}] * 140
    probe.publish_all(arm.TOPIC, sent[:125])
    probe.predictions(125)
    # These are stored on both sides of a record of the session store, and never acknowledged.
    proxy.swallow_upstream = True
    for count in range(126, 136):
        probe.publish(arm.TOPIC, sent[count])
        wait_until(lambda count=count: workers.metric("tvopt_ticks_total") == count)
    workers.remove(workers.running[0])
    proxy.swallow_upstream = False
    probe.publish_all(arm.TOPIC, sent[135:])
    workers.add()

    wait_until(lambda: probe.predictions()[-1]["k"] >= 139, what=workers.logs)
    arm.assert_by_formula(probe.predictions(), sent)
    assert workers.metric("tvopt_messages_rejected_total", reason="duplicate") >= 10


def test_a_full_log_holds_the_broker_back_and_frames_may_exceed_max_payload(
    cluster, mosquitto, probe, cleanup
):
    servers = cleanup.enter_context(Nats("max_payload: 32768"))
    workers = cluster(arm.config(arm.FIXED, *SMALL_LOG), servers=servers)
    sent = [frame | {"padding": "x" * 100_000} for frame in arm.frames(30)]
    probe.publish(arm.TOPIC, {"padding": "x" * 300_000})
    probe.publish_all(arm.TOPIC, sent)

    arm.assert_by_formula(probe.predictions(30), sent)
    assert workers.metric("tvopt_messages_rejected_total", reason="too_large") == 1
    wait_until(lambda: servers.info("tvopt_log_arm")["state"]["bytes"] < 2**18)


def test_frames_wait_while_nats_is_away_and_readiness_tells(cluster, nats, probe):
    workers = cluster(arm.config(arm.FIXED, "[cluster]", "lease = 1"))
    worker, sent = workers.running[0], arm.frames(30)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.predictions(10)
    nats.kill()
    probe.publish_all(arm.TOPIC, sent[10:20])
    wait_until(lambda: not worker.is_ready())
    nats.start()
    worker.wait_ready()
    probe.publish_all(arm.TOPIC, sent[20:])

    wait_until(lambda: probe.predictions()[-1]["k"] == 29, what=workers.logs)
    arm.assert_by_formula(probe.predictions(), sent)


def test_a_stop_and_a_start_keep_the_state_the_status_and_retained_frames_old(
    cluster, mosquitto, probe, cleanup
):
    status = cleanup.enter_context(Probe(mosquitto.port, "tvopt/arm/status"))
    sent = [{"b": [1, 2, 3, 4]}, {"b": [2, 3, 4, 5]}]
    probe.publish(arm.TOPIC, sent[0], retain=True).wait_for_publish()
    workers = cluster()
    probe.predictions(1)
    assert workers.remove(workers.running[0], signal.SIGTERM) == 0
    probe.publish(arm.TOPIC, json.dumps(sent[1])).wait_for_publish()
    worker = workers.add()

    wait_until(lambda: worker.metric("tvopt_messages_rejected_total", reason="retained") == 1)
    assert [each["k"] for each in probe.predictions(2)] == [0, 1]
    arm.assert_by_formula(probe.predictions(), sent)
    assert [each.payload for each in status.messages] == [b"online", b"offline", b"online"]
    assert not list(worker.config_path.parent.glob("*.db"))


def test_an_account_that_requires_a_size_for_every_stream(cluster, probe, cleanup):
    limits = "{ max_bytes_required: true, disk_max_stream_bytes: 8MB }"
    account = f"{{ jetstream: {limits}, users: [{{ user: u }}] }}"
    servers = cleanup.enter_context(Nats(f"accounts {{ A: {account} }}", "no_auth_user: u"))
    workers = cluster(arm.config(arm.FIXED, *SMALL_LOG), servers=servers)
    probe.publish_all(arm.TOPIC, sent := arm.frames(5))
    arm.assert_by_formula(probe.predictions(5), sent)
    assert workers.remove(workers.running[0], signal.SIGTERM) == 0
    assert servers.info("tvopt_state_arm")["config"]["max_bytes"] == 2**20

    too_large = workers.start(TVOPT_CLUSTER__STATE_BYTES=str(2**24))
    assert too_large.process.wait(30) == 2
    assert "cluster.state_bytes" in too_large.log
    workers.start(TVOPT_CLUSTER__STATE_BYTES=str(2**22)).wait_ready()
    assert servers.info("tvopt_state_arm")["config"]["max_bytes"] == 2**22
