import resource
import sqlite3
import sys

import pytest

from tests.support import arm
from tests.support.crashes import kill_under_load
from tests.support.forks import forked_cli
from tests.support.proxy import Proxy
from tests.support.system import wait_until


@pytest.fixture
def proxy(mosquitto, cleanup):
    return cleanup.enter_context(Proxy(mosquitto.port))


@pytest.mark.parametrize("method", ["foa-min", "auto"])
def test_kills_under_load_lose_and_change_nothing(tmp_path, method):
    tally = kill_under_load(tmp_path, method, kills=4, longest_life=0.4)
    assert tally.frames > 4
    assert (tally.unanswered, tally.different) == (0, 0)


def test_a_prediction_that_the_broker_never_got_is_sent_again(run_daemon, proxy, probe):
    daemon = run_daemon(arm.config(), proxy)
    sent = arm.frames(10)
    probe.publish_all(arm.TOPIC, sent[:5])
    probe.predictions(5)
    proxy.swallow_upstream = True
    probe.publish_all(arm.TOPIC, sent[5:])
    wait_until(lambda: daemon.metric("tvopt_ticks_total") == 10)
    assert daemon.stop() == 0
    assert len(probe.predictions()) == 5

    proxy.swallow_upstream = False
    daemon.start()
    arm.assert_by_formula(probe.predictions(10), sent)


def test_a_redelivered_frame_counts_once_even_with_no_time_stamp(run_daemon, proxy, probe):
    daemon = run_daemon(arm.config(), proxy)
    sent = [{"b": [1, 2, 3, 4]}] * 8
    proxy.swallow_upstream = True
    probe.publish_all(arm.TOPIC, sent[:5])
    wait_until(lambda: " 5 " in forked_cli("state", "list", daemon.config_path).stdout)
    daemon.kill()
    proxy.swallow_upstream = False
    daemon.start().wait_ready()
    probe.publish_all(arm.TOPIC, sent[5:])

    arm.assert_by_formula(probe.predictions(8), sent)
    assert daemon.metric("tvopt_messages_rejected_total", reason="duplicate") == 5


def test_a_frame_flagged_as_duplicate_but_never_seen_is_processed(run_daemon, proxy, probe):
    daemon = run_daemon(arm.config(), proxy)
    sent = arm.frames(5)
    proxy.freeze()
    probe.publish_all(arm.TOPIC, sent)
    proxy.cut()
    proxy.thaw()
    arm.assert_by_formula(probe.predictions(5), sent)
    assert daemon.metric("tvopt_messages_rejected_total") == 0


def test_a_retained_frame_is_not_new_data_after_a_restart(run_daemon, mosquitto, probe):
    sent = [{"b": [1, 2, 3, 4]}, {"b": [2, 3, 4, 5]}]
    probe.publish(arm.TOPIC, sent[0], retain=True).wait_for_publish()
    daemon = run_daemon(arm.config(), mosquitto)
    probe.predictions(1)
    daemon.stop()
    daemon.start().wait_ready()
    probe.publish(arm.TOPIC, sent[1])

    arm.assert_by_formula(probe.predictions(2), sent)
    assert daemon.metric("tvopt_messages_rejected_total", reason="retained") == 1


def test_a_config_changed_after_a_crash_leaves_the_past_as_it_was(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    sent = arm.frames(20)
    probe.publish_all(arm.TOPIC, sent[:10])
    wait_until(lambda: " 10 " in forked_cli("state", "list", daemon.config_path).stdout)
    daemon.kill()
    daemon.configure(arm.config(topic="moved/+"))
    daemon.start().wait_ready()
    probe.publish_all("moved/a1", sent[10:])
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[-1]["t"])
    arm.assert_by_formula(probe.predictions(), sent)


@pytest.mark.skipif(
    sys.platform != "linux", reason="only Linux can change another process's limits"
)
def test_a_disk_that_takes_no_more_is_named_and_loses_nothing(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    sent = arm.frames(400)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    probe.publish_all(arm.TOPIC, sent)
    wait_until(lambda: "disk is full" in daemon.get("/readyz")[1])
    assert daemon.metric("tvopt_messages_received_total") < 100
    daemon.kill()

    daemon.start()
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[-1]["t"])
    arm.assert_by_formula(probe.predictions(), sent)


def test_it_goes_on_by_itself_once_the_state_can_be_written_again(
    run_daemon, mosquitto, probe, tmp_path
):
    daemon = run_daemon(arm.config(), mosquitto)
    sent = arm.frames(100)
    intruder = sqlite3.connect(tmp_path / "tvopt-state.db", isolation_level=None)
    intruder.execute("BEGIN IMMEDIATE")
    probe.publish_all(arm.TOPIC, sent)
    daemon.wait_logged("locked by another process")
    assert not daemon.is_ready()
    intruder.close()

    arm.assert_by_formula(probe.predictions(100), sent)
    daemon.wait_ready()


def test_a_task_that_dies_takes_the_daemon_with_it(run_daemon, mosquitto, probe, tmp_path):
    daemon = run_daemon(arm.config(), mosquitto)
    with sqlite3.connect(tmp_path / "tvopt-state.db") as intruder:
        intruder.execute("ALTER TABLE keys RENAME TO hidden")
    probe.publish(arm.TOPIC, sent := arm.frames(1)[0])
    assert daemon.process.wait(30) == 1
    assert "tvopt-state.db" in daemon.log.splitlines()[-1]
    assert "Traceback" not in daemon.log

    with intruder:
        intruder.execute("ALTER TABLE hidden RENAME TO keys")
    daemon.start()
    arm.assert_by_formula(probe.predictions(1), [sent])


def test_a_join_on_the_clock_keeps_its_grid_through_a_crash_and_a_stop(
    run_daemon, mosquitto, probe
):
    daemon = run_daemon(arm.config(arm.FIXED, 'join = { trigger = "clock" }'), mosquitto)
    held = {"b": [1, 2, 3, 4]}
    probe.publish(arm.TOPIC, held)
    for end in (daemon.kill, daemon.stop):
        probe.predictions(len(probe.messages) + 5)
        end()
        daemon.start().wait_ready()
    predictions = probe.predictions(len(probe.messages) + 5)

    ticks = predictions[-1]["k"] + 1
    arm.assert_by_formula(predictions, [held] * ticks)
    for each in predictions:
        assert each["t"] - predictions[0]["t"] == pytest.approx(each["k"] * arm.H, abs=1e-5)
