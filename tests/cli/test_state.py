import json
import time

from tests.support import arm
from tests.support.forks import forked_cli
from tests.support.streams import message
from tests.support.system import wait_until
from tvopt_stream.config.load import load_config
from tvopt_stream.engine.snapshots import SnapshotBatch
from tvopt_stream.store.sqlite.records import Checkpoint, Commit, Page
from tvopt_stream.store.sqlite.recovery import as_stored
from tvopt_stream.store.sqlite.store import open_store


def test_a_key_is_listed_exported_reset_and_restored(run_daemon, mosquitto, probe):
    daemon = run_daemon(arm.config(), mosquitto)
    config, sent = daemon.config_path, arm.frames(12)
    probe.publish_all(arm.TOPIC, sent[:10])
    probe.publish_all("plant/other/frame", sent[:1])

    def listed():
        return [
            line.split()[:3] for line in forked_cli("state", "list", config).stdout.splitlines()
        ]

    wait_until(lambda: listed()[1:] == [["arm", "a1", "10"], ["arm", "other", "1"]])
    exported = forked_cli("state", "export", config, "arm", "a1").stdout
    assert json.loads(exported)["k"] == 10
    assert json.dumps(probe.predictions(11)[9]["x"]) in exported
    unknown = forked_cli("state", "export", config, "arm", "a11")
    assert unknown.returncode == 2
    assert "did you mean 'a1'" in unknown.stderr
    while_running = forked_cli("state", "reset", config, "arm", "a1")
    assert while_running.returncode == 1
    assert "locked" in while_running.stderr

    daemon.kill()
    assert forked_cli("state", "reset", config, "arm", "a1").returncode == 0
    assert ["1", "arm", "a1"] in listed()
    daemon.start().wait_ready()
    probe.publish(arm.TOPIC, sent[10])
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[10]["t"])
    arm.assert_by_formula(probe.predictions()[-1:], sent[10:11])

    daemon.stop()
    assert forked_cli("state", "restore", config, 1).returncode == 0
    daemon.start().wait_ready()
    probe.publish_all(arm.TOPIC, sent[10:])
    wait_until(lambda: probe.predictions()[-1]["t"] == sent[11]["t"])
    arm.assert_by_formula(probe.predictions()[:10] + probe.predictions()[-2:], sent)


def test_a_backup_of_a_running_daemon_goes_on_where_it_stood(
    run_daemon, mosquitto, probe, tmp_path
):
    daemon, sent = run_daemon(arm.config(), mosquitto), arm.frames(10)
    probe.publish_all(arm.TOPIC, sent[:5])
    wait_until(lambda: " 5 " in forked_cli("state", "list", daemon.config_path).stdout)
    (other := tmp_path / "other").mkdir()
    assert (
        forked_cli("state", "backup", daemon.config_path, other / "tvopt-state.db").returncode == 0
    )
    assert (
        "exists"
        in forked_cli("state", "backup", daemon.config_path, other / "tvopt-state.db").stderr
    )
    assert (
        "cannot write"
        in forked_cli("state", "backup", daemon.config_path, other / "no" / "x").stderr
    )
    assert [each.name for each in other.iterdir()] == ["tvopt-state.db"]

    daemon.kill()
    run_daemon(arm.config(), mosquitto, folder=other)
    probe.publish_all(arm.TOPIC, sent[5:])
    wait_until(lambda: probe.predictions()[-1]["k"] == 9)
    arm.assert_by_formula(probe.predictions(), sent)


def test_prune_deletes_the_silent_keys_also_from_the_journal(tmp_path):
    (path := tmp_path / "tvopt.toml").write_text(arm.config())
    config, (frame,), now = load_config(path), arm.frames(1), time.time()
    entries = [message(frame, f"gone{n}", now - 91 * 86400) for n in range(300)]
    entries.append(message(frame, "here", now - 89 * 86400))
    with open_store(config.state) as store:
        start = Checkpoint(config=as_stored(config.streams["arm"])), SnapshotBatch()
        page = Page(list(enumerate(entries, 1)), [], [], 301, 301, 301)
        store.commit([Commit("arm", page, start)])
    size = config.state.path.stat().st_size

    def keys():
        return [
            line.split()[1] for line in forked_cli("state", "list", path).stdout.splitlines()[1:]
        ]

    assert "no age such as" in forked_cli("state", "prune", path, "--older-than", "90").stderr
    dry = forked_cli("state", "prune", path, "--older-than", "90d", "--dry-run").stdout
    assert "gone299" in dry
    assert "would delete 300 keys" in dry
    assert len(keys()) == 301
    assert (
        "deleted 300 keys"
        in forked_cli("state", "prune", path, "arm", "--older-than", "90d").stdout
    )
    assert keys() == ["here"]
    assert config.state.path.stat().st_size < size
