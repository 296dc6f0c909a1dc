"""Set points through a real broker: on time, or not at all."""

import time

import pytest

from tests.brokers import servers
from tests.support import arm
from tests.support.cluster import Workers
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.system import wait_until

MAX_AGE = 1.5


def config(*lines):
    """Each set point is its frame's `k`. One is patient, and so shows that none is lost."""
    return arm.config(
        arm.FIXED,
        "[streams.arm.publish]",
        f'"plant/{{key}}/quick" = {{ value = "k", max_age = {MAX_AGE} }}',
        '"plant/{key}/patient" = { value = "k", max_age = 600, retain = true }',
        *lines,
        topic="plant/+/+",
    ).replace("{key}", "a1")


@pytest.fixture
def device(mosquitto, cleanup):
    return cleanup.enter_context(Probe(mosquitto.port, "plant/a1/quick", "plant/a1/patient"))


def heard(device, name):
    return {int(each.payload) for each in list(device.messages) if each.topic.endswith(name)}


def send(probe, device, first, count=3, *, wait=True):
    probe.publish_all(arm.TOPIC, arm.frames(count, first))
    if wait:
        wait_until(
            lambda: first + count - 1 in heard(device, "patient"), what=lambda: device.messages
        )


def assert_only_the_live_frames_drove(probe, device):
    """Frames 3 to 5 have waited too long."""
    wait_until(lambda: 5 in heard(device, "patient"))
    time.sleep(MAX_AGE / 2)  # for an echo
    send(probe, device, 6)
    assert heard(device, "patient") == set(range(9))
    assert heard(device, "quick") == {0, 1, 2, 6, 7, 8}


@pytest.mark.parametrize("outage", ["killed", "stopped", "network"])
def test_frames_that_waited_at_the_broker_drive_nothing(
    run_daemon, mosquitto, probe, device, cleanup, outage
):
    proxy = cleanup.enter_context(Proxy(mosquitto.port))
    daemon = run_daemon(config(), proxy)
    send(probe, device, 0)
    begin, end = {
        "killed": (daemon.kill, daemon.start),
        "stopped": (daemon.stop, daemon.start),
        "network": (proxy.freeze, proxy.thaw),
    }[outage]
    time.sleep(0.1)  # for the commit
    begin()
    send(probe, device, 3, wait=False)
    time.sleep(MAX_AGE)
    end()
    assert_only_the_live_frames_drove(probe, device)
    assert daemon.metric("tvopt_set_points_withheld_total", cause="stale") >= 3
    assert daemon.metric("tvopt_messages_rejected_total", reason="own_output") >= 6
    assert daemon.metric("tvopt_ticks_total") in (6, 9)


@pytest.mark.parametrize("end", ["cut", "kill", "stop"])
def test_an_outbox_that_waited_sends_only_what_is_still_fresh(
    run_daemon, mosquitto, probe, device, cleanup, end
):
    proxy = cleanup.enter_context(Proxy(mosquitto.port))
    daemon = run_daemon(config(), proxy)
    send(probe, device, 0)
    proxy.swallow_upstream = True
    send(probe, device, 3, wait=False)
    wait_until(lambda: daemon.metric("tvopt_ticks_total") == 6)
    time.sleep(MAX_AGE)
    if end != "cut":
        getattr(daemon, end)()
    proxy.swallow_upstream = False
    proxy.cut() if end == "cut" else daemon.start()
    assert_only_the_live_frames_drove(probe, device)


def test_a_failover_drives_nothing_with_the_frames_that_waited_for_it(
    tmp_path, mosquitto, probe, device, cleanup
):
    nats = cleanup.enter_context(Nats())
    settings = config("[cluster]", "partitions = 2", "lease = 2")
    workers = cleanup.enter_context(Workers(tmp_path, settings, mosquitto, nats.url))
    workers.add()
    send(probe, device, 0)
    workers.remove(workers.running[0])
    send(probe, device, 3, wait=False)
    time.sleep(MAX_AGE)
    workers.add()
    assert_only_the_live_frames_drove(probe, device)


def test_a_long_backlog_drives_nothing_where_the_echo_overtakes_it(run_daemon, tmp_path, cleanup):
    broker = cleanup.enter_context(servers.Server(tmp_path))
    servers.nats(broker)
    device = cleanup.enter_context(Probe(broker.port, "plant/a1/quick"))
    daemon = run_daemon(config().replace("plant/+/+", "plant/+/frame"), broker)
    assert daemon.stop() == 0
    device.publish_all(arm.TOPIC, arm.frames(1500))
    time.sleep(MAX_AGE)
    daemon.start()

    def late():  # with its window full, NATS may pass a frame over and send it later
        return daemon.metric("tvopt_messages_rejected_total", reason="late")

    wait_until(lambda: daemon.metric("tvopt_ticks_total") + late() == 1500)
    time.sleep(MAX_AGE / 2)
    device.publish_all(arm.TOPIC, arm.frames(1, 1500))
    assert wait_until(lambda: heard(device, "quick")) == {1500 - late()}
