import json
import signal

import pytest

from tests.support import arm
from tests.support.daemon import Daemon
from tests.support.probe import Probe
from tests.support.system import CLI, wait_until

BAD = [
    b"not json",
    b"\xff\xfe\x00",
    b'{"t": 0.55, "b": [1, 2]}',
    b'{"t": 0.55, "b": [1, 2, NaN, 4]}',
    b'{"t": 0.55, "b": [1, 2, 1e999, 4]}',
    b'{"t": 0.55, "b": "text"}',
    b'{"t": 0.55}',
    b'{"t": "soon", "b": [1, 2, 3, 4]}',
    b"[" * 5000 + b"]" * 5000,
]


@pytest.mark.parametrize(("protocol", "qos"), [("3.1.1", 1), ("3.1.1", 0), ("5", 1), ("5", 0)])
def test_predictions_match_the_papers_formulas(run_daemon, mosquitto, probe, protocol, qos):
    daemon = run_daemon(
        arm.config(), mosquitto, TVOPT_MQTT__PROTOCOL=protocol, TVOPT_MQTT__QOS=str(qos)
    )
    sent = arm.frames(300)
    probe.publish_all(arm.TOPIC, sent)
    predictions = probe.predictions(300)

    arm.assert_by_formula(predictions, sent)
    assert [each["k"] for each in predictions] == list(range(300))
    assert {(each.topic, each.qos) for each in probe.messages} == {("tvopt/arm/a1/prediction", qos)}
    last = predictions[-1]
    assert last["t_next"] == pytest.approx(sent[-1]["t"] + arm.H)
    assert daemon.metric("tvopt_tracking_loss", stream="arm", key="a1") == last["loss"]
    assert daemon.metric("tvopt_gradient_norm", stream="arm", key="a1") == last["grad_norm"]


def test_each_key_of_each_stream_has_its_own_tracker(run_daemon, mosquitto, probe):
    run_daemon(arm.config() + arm.config().replace("streams.arm", "streams.twin"), mosquitto)
    sent = {"a1": arm.frames(20), "Ünit 2": arm.frames(20, first=50)}
    for pair in zip(*sent.values(), strict=True):
        for key, frame in zip(sent, pair, strict=True):
            probe.publish(f"plant/{key}/frame", frame)
    predictions = probe.predictions(80)
    for stream in ("arm", "twin"):
        for key, frames in sent.items():
            own = [each for each in predictions if (each["stream"], each["key"]) == (stream, key)]
            arm.assert_by_formula(own, frames)


def test_bad_messages_are_counted_and_change_nothing(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    sent = arm.frames(12)
    probe.publish_all(arm.TOPIC, [*BAD, *sent[:6], *BAD * 20, *sent[6:]])

    arm.assert_by_formula(probe.predictions(12), sent)
    assert daemon.metric("tvopt_messages_rejected_total") == 21 * len(BAD)
    assert daemon.metric("tvopt_messages_rejected_total", reason="wrong_shape") >= 21
    assert daemon.metric("tvopt_messages_received_total") == 21 * len(BAD) + 12
    logged = [event for event in daemon.events() if event["event"] == "message rejected"]
    assert all(event["cause"] for event in logged)
    assert 4 < len(logged) < 50


def test_a_payload_over_the_limit_is_refused_and_the_next_one_read(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(arm.FIXED, "[limits]", "payload_bytes = 1000"), mosquitto)
    sent = arm.frames(2)
    probe.publish_all(arm.TOPIC, [sent[0], b" " * 1001, b" " * 3_000_000, sent[1]])
    arm.assert_by_formula(probe.predictions(2), sent)
    assert daemon.metric("tvopt_messages_rejected_total", reason="too_large") == 2


def test_a_large_frame_and_its_large_answer_pass_whole(run_daemon, mosquitto, probe):
    size = 200_000
    config = """
        [streams.wide]
        topic = "wide"
        x_format = "list"
        problem = { kind = "least_squares" }
        tracker = { method = "gd", beta = 1 }
    """
    run_daemon(config, mosquitto)
    diagonal, b = list(range(size)), [i / 7 for i in range(size)]
    identity = {"shape": [size, size], "rows": diagonal, "cols": diagonal, "values": [1] * size}
    probe.publish("wide", {"t": 0, "A": identity, "b": b})
    assert probe.predictions(1)[0]["x"] == b


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly_and_it_goes_on_where_it_was(
    tmp_path, cleanup, mosquitto, probe, number
):
    daemon = cleanup.enter_context(Daemon(tmp_path, arm.config(), mosquitto.url, command=CLI))
    daemon.wait_ready()
    sent = arm.frames(30)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.predictions(10)
    assert daemon.stop(number) == 0
    assert len(daemon.events()) == len(daemon.log.splitlines())

    probe.publish_all(arm.TOPIC, sent[10:20])
    daemon.start().wait_ready()
    probe.publish_all(arm.TOPIC, sent[20:])
    predictions = probe.predictions(30)
    arm.assert_by_formula(predictions, sent)
    assert len(predictions) == 30


def test_status_is_retained_and_the_will_reports_a_crash(run_daemon, mosquitto):
    def retained_status():
        with Probe(mosquitto.port, "tvopt/arm/status") as late:
            return wait_until(lambda: late.messages)[0].payload

    daemon = run_daemon(arm.config(), mosquitto)
    wait_until(lambda: retained_status() == b"online")
    daemon.kill()
    wait_until(lambda: retained_status() == b"offline")
    daemon.start().wait_ready()
    wait_until(lambda: retained_status() == b"online")
    daemon.stop()
    assert retained_status() == b"offline"


@pytest.mark.parametrize("output", ["tvopt/{stream}/{key}/prediction", "{key}"])
def test_its_own_output_does_not_loop(run_daemon, mosquitto, output):
    one = arm.config(arm.FIXED, f'output = "{output}"', topic="#")
    daemon = run_daemon(one + one.replace("streams.arm", "streams.twin"), mosquitto)
    with Probe(mosquitto.port, "#") as probe:
        probe.publish_all("a1", arm.frames(5))
        wait_until(lambda: daemon.metric("tvopt_messages_rejected_total") >= 22)
        answers = [each for each in probe.messages if each.payload.startswith(b'{"stream"')]
    assert len(answers) == daemon.metric("tvopt_ticks_total") == 10
    assert daemon.metric("tvopt_messages_rejected_total") == daemon.metric(
        "tvopt_messages_rejected_total", reason="own_output"
    )


def test_one_stream_can_track_anothers_predictions(run_daemon, mosquitto, probe):
    follower = """
        [streams.follower]
        topic = "tvopt/arm/+/prediction"
        problem = { kind = "least_squares", A = [[1, 0, 0], [0, 1, 0], [0, 0, 1]], b = "x" }
        tracker = { method = "gd", beta = 1 }
    """
    run_daemon(arm.config() + follower, mosquitto)
    probe.publish_all(arm.TOPIC, arm.frames(1))
    first, second = probe.predictions(2)
    assert (second["stream"], second["x"]) == ("follower", first["x"])


def test_a_chain_may_set_points_beside_the_topic_that_it_starts_from(run_daemon, mosquitto):
    chain = """
        [streams.fit]
        topic = "plant/+/row"
        problem = { kind = "regression", target = "y", features = ["u"] }

        [streams.act]
        topic = "tvopt/fit/+/prediction"
        problem = { kind = "model", variables = { v = 1 }, minimize = "(v - estimate)**2" }
        publish = { "plant/{key}/set" = "solution.v" }
    """
    run_daemon(chain, mosquitto)
    with Probe(mosquitto.port, "plant/a/set") as probe:
        probe.publish_all("plant/a/row", [{"t": 10 * k, "u": k, "y": 4} for k in range(4)])
        assert probe.predictions(3)[-1] == pytest.approx(4, abs=0.5)


def test_a_key_from_a_payload_cannot_break_a_topic_or_a_metric(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(arm.FIXED, 'key = "id"', topic="plant"), mosquitto)
    key = 'a+b#"\\{x}'
    probe.publish("plant", arm.frames(1)[0] | {"id": key})
    assert probe.predictions(1)[0]["key"] == key
    assert probe.messages[0].topic == 'tvopt/arm/a%2Bb%23"\\{x}/prediction'
    assert (
        daemon.metric("tvopt_tracking_loss", key=key)
        == json.loads(probe.messages[0].payload)["loss"]
    )
