import signal

import pytest

from tests.support import arm
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.system import wait_until

PREDICTIONS = "tvopt/+/+/prediction"


def test_it_waits_for_a_broker_that_is_down_at_start(run_daemon, mosquitto):
    mosquitto.stop()
    daemon = run_daemon(arm.config(), mosquitto, ready=False)
    wait_until(lambda: "refused" in daemon.get("/readyz")[1])
    assert (daemon.get("/healthz")[0], daemon.get("/readyz")[0]) == (200, 503)
    assert daemon.metric("tvopt_mqtt_connected") == 0
    mosquitto.start()
    daemon.wait_ready()
    assert daemon.metric("tvopt_mqtt_connected") == 1


def test_it_stops_cleanly_while_the_broker_is_down(run_daemon, mosquitto):
    daemon = run_daemon(arm.config(), mosquitto)
    mosquitto.stop()
    wait_until(lambda: not daemon.is_ready())
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.log


def test_it_is_not_deaf_after_the_broker_forgot_the_session(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    sent = arm.frames(20)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.predictions(10)
    mosquitto.stop()
    wait_until(lambda: not daemon.is_ready() and not probe.ready.is_set())
    mosquitto.start()
    daemon.wait_ready()
    assert probe.ready.wait(30)
    probe.publish_all(arm.TOPIC, sent[10:])
    arm.assert_by_formula(probe.predictions(20), sent)
    assert "forgotten the session" in daemon.log


def test_a_broker_restarted_under_load_loses_nothing(run_daemon, cleanup):
    broker = cleanup.enter_context(Mosquitto("persistence true"))
    probe = cleanup.enter_context(Probe(broker.port, PREDICTIONS, client_id="p", persistent=True))
    run_daemon(arm.config(), broker)
    sent = arm.frames(1500)
    probe.publish_all(arm.TOPIC, sent[:1400])
    broker.stop()
    wait_until(lambda: not probe.ready.is_set())
    broker.start()
    assert probe.ready.wait(30)
    probe.publish_all(arm.TOPIC, sent[1400:])
    wait_until(lambda: probe.predictions(1)[-1]["t"] == sent[-1]["t"])
    arm.assert_by_formula(probe.predictions(), sent)


def test_a_frozen_connection_is_noticed_with_nothing_to_publish(run_daemon, mosquitto, probe):
    with Proxy(mosquitto.port) as proxy:
        daemon = run_daemon(arm.config(), proxy, TVOPT_MQTT__KEEPALIVE="1")
        proxy.freeze()
        wait_until(lambda: not daemon.is_ready())
        assert "has not answered" in daemon.log
        assert daemon.get("/healthz")[0] == 200
        probe.publish_all(arm.TOPIC, sent := arm.frames(50))
        proxy.thaw()
        arm.assert_by_formula(probe.predictions(50), sent)
        daemon.wait_ready()


def test_a_changed_topic_is_subscribed_and_the_old_one_dropped(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(topic="old/+"), mosquitto)
    daemon.stop()
    daemon.configure(arm.config())
    daemon.start().wait_ready()
    sent = arm.frames(3)
    probe.publish_all("old/a1", sent)
    probe.publish_all(arm.TOPIC, sent)
    arm.assert_by_formula(probe.predictions(3), sent)
    assert daemon.metric("tvopt_messages_received_total") == 3


def test_two_copies_do_not_clash_by_default(run_daemon, mosquitto, probe, tmp_path):
    copies = [run_daemon(arm.config(), mosquitto, folder=tmp_path / name) for name in "ab"]
    probe.publish_all(arm.TOPIC, arm.frames(1))
    assert len(probe.predictions(2)) == 2
    assert all("not connected" not in copy.log for copy in copies)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_client_id_clash_is_named(run_daemon, mosquitto, tmp_path, protocol):
    config = arm.config(arm.FIXED, "[mqtt]", 'client_id = "twin"', f'protocol = "{protocol}"')
    copies = [run_daemon(config, mosquitto, ready=False, folder=tmp_path / name) for name in "ab"]
    for copy in copies:
        copy.wait_logged("client id clash")
        assert "twin-arm" in copy.log


def test_a_prediction_that_the_broker_cannot_take_does_not_block_the_rest(run_daemon, cleanup):
    broker = cleanup.enter_context(Mosquitto("max_packet_size 500"))
    probe = cleanup.enter_context(Probe(broker.port, PREDICTIONS))
    daemon = run_daemon(arm.config(), broker)
    probe.publish(f"plant/{'x' * 150}/frame", arm.frames(1)[0])
    probe.publish_all(arm.TOPIC, sent := arm.frames(3))
    arm.assert_by_formula(probe.predictions(3), sent)
    assert "refused a prediction" in daemon.log
    assert "clash" not in daemon.log


def test_a_reload_changes_streams_and_keeps_their_state(run_daemon, mosquitto, probe):
    steady = arm.config(topic="steady/+").replace("streams.arm", "streams.steady")
    daemon = run_daemon(arm.config() + steady, mosquitto)
    sent = arm.frames(20)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.predictions(10)

    added = arm.config(topic="added/+").replace("streams.arm", "streams.added")
    daemon.configure(arm.config(topic="moved/+") + steady + added)
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: sum(event["event"] == "connected" for event in daemon.events()) == 4)
    probe.publish_all("moved/a1", sent[10:])
    arm.assert_by_formula(probe.predictions(20), sent)
    probe.publish_all("added/a1", sent[:1])
    assert probe.predictions(21)[-1]["stream"] == "added"
    assert daemon.metric("tvopt_ticks_total", stream="arm") == 20
    assert sum(event.get("stream") == "steady" for event in daemon.events()) == 1


@pytest.mark.parametrize(
    "bad",
    [
        "[streams",
        arm.config("{ zetta = 1 }"),
        arm.config('{ corrector = "frank-wolfe" }'),
        arm.config(arm.FIXED, 'derive = { b = "2 * (b" }'),
    ],
)
def test_a_bad_reload_leaves_the_old_config_running(run_daemon, mosquitto, probe, bad):
    daemon = run_daemon(arm.config(), mosquitto)
    daemon.configure(bad)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_logged("reload failed")
    probe.publish_all(arm.TOPIC, sent := arm.frames(3))
    arm.assert_by_formula(probe.predictions(3), sent)
