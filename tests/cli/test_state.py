import json
import time

from tests.support import arm
from tests.support.system import cli, wait_until


def test_a_key_is_listed_exported_reset_and_restored(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    config, sent = daemon.config_path, arm.frames(12)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.publish_all("plant/other/frame", sent[:1])

    def listed():
        return [line.split()[:3] for line in cli("state", "list", config).stdout.splitlines()]

    wait_until(lambda: listed()[1:] == [["arm", "a1", "10"], ["arm", "other", "1"]])
    exported = cli("state", "export", config, "arm", "a1").stdout
    assert json.loads(exported)["k"] == 10
    assert json.dumps(probe.predictions(11)[9]["x"]) in exported
    unknown = cli("state", "export", config, "arm", "a11")
    assert unknown.returncode == 2
    assert "did you mean 'a1'" in unknown.stderr
    while_running = cli("state", "reset", config, "arm", "a1")
    assert while_running.returncode == 1
    assert "locked" in while_running.stderr

    daemon.kill()
    assert cli("state", "reset", config, "arm", "a1").returncode == 0
    assert ["1", "arm", "a1"] in listed()
    daemon.start().wait_ready()
    probe.publish(arm.TOPIC, sent[10])
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[10]["t"])
    arm.assert_by_formula(probe.predictions()[-1:], sent[10:11])

    daemon.stop()
    assert cli("state", "restore", config, 1).returncode == 0
    daemon.start().wait_ready()
    probe.publish_all(arm.TOPIC, sent[10:])
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[11]["t"])
    arm.assert_by_formula(probe.predictions()[:10] + probe.predictions()[-2:], sent)
