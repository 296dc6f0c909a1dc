import os
import re
import signal
import subprocess

import pytest

from tests.support import arm
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.system import CLI, cli, wait_until
from tvopt_stream.cli.main import main


@pytest.fixture
def command(nats, mosquitto, tmp_path, monkeypatch, capsys):
    """Runs `cluster ACTION CONFIG …` in this process, and gives the exit code and the output."""

    def run(action, *words, **environment):
        with monkeypatch.context() as patch:
            patch.setattr(signal, "signal", lambda *_: None)
            patch.setattr("tvopt_stream.monitor.logs.configure_logs", lambda *_: None)
            urls = {"TVOPT_CLUSTER__URL": nats.url, "TVOPT_MQTT__URL": mosquitto.url}
            for name, value in (urls | environment).items():
                patch.setenv(name, value)
            exit_code = main(["cluster", action, str(tmp_path / "tvopt.toml"), *map(str, words)])
        return exit_code, "".join(capsys.readouterr())

    return run


def test_a_node_moves_into_a_cluster_and_on_into_one_with_other_partitions(
    run_daemon, cluster, command, mosquitto, probe, cleanup, tmp_path
):
    proxy = cleanup.enter_context(Proxy(mosquitto.port))
    config = arm.config(arm.FIXED, "[limits]", "queue = 5")
    node = run_daemon(config, proxy)
    sent = [{"b": frame["b"]} for frame in arm.frames(25)]
    probe.publish_all(arm.TOPIC, sent[:5])
    probe.predictions(5)
    assert "is locked" in command("import")[1]
    # It dies with predictions unconfirmed, frames unanswered, and all of those unacknowledged.
    proxy.swallow_upstream = True
    for count in range(6, 14):
        probe.publish(arm.TOPIC, sent[count - 1])
        wait_until(lambda count=count: node.metric("tvopt_messages_received_total") == count)
    node.stop()
    probe.publish_all(arm.TOPIC, sent[13:20])

    exit_code, output = command("import")
    assert exit_code == 0
    assert "imported keys: 1; frames yet to answer: 3" in output
    assert "--replace" in command("import")[1]
    assert "keys: 1; frames yet to answer: 3" in command("export", tmp_path / "copy.db")[1]
    workers = cluster(config)
    arm.assert_by_formula(probe.predictions(20), sent[:20])
    assert "stop the workers" in command("import", "--replace")[1]
    assert workers.remove(workers.running[0], signal.SIGTERM) == 0

    probe.publish_all(arm.TOPIC, sent[20:])
    fewer = {"TVOPT_CLUSTER__PARTITIONS": "3"}
    assert command("export", tmp_path / "moved.db")[0] == 0
    assert command("import", tmp_path / "moved.db", "--replace", **fewer)[0] == 0
    workers.start(**fewer)
    arm.assert_by_formula(probe.predictions(25), sent)


def test_status_names_a_server_that_is_down(tmp_path, command, nats, monkeypatch):
    monkeypatch.setattr("tvopt_stream.cli.cluster.admin.CONNECT_SECONDS", 0.5)
    (tmp_path / "tvopt.toml").write_text(arm.config())
    assert command("status") == (1, "tvopt-stream: no worker of the cluster tvopt is running\n")
    nats.kill()
    exit_code, output = command("status")
    assert exit_code == 1
    assert f"NATS at {nats.url}: cannot connect" in output


def test_one_command_runs_a_cluster_that_survives_a_kill_and_leaves_nothing_behind(tmp_path):
    with (tmp_path / "out").open("w") as out:
        local = subprocess.Popen([*CLI, "cluster", "local", "--workers", "2"], stdout=out)
    output = (tmp_path / "out").read_text
    try:
        wait_until(lambda: re.search(r" 8 .*\n.* 8 ", output()), 60, output)
        processes = [int(each) for each in re.findall(r"process (\d+)", output())]
        os.kill(processes[1], signal.SIGKILL)
        wait_until(lambda: re.search(r" 16 .* calibration .*\n$", output()), 60, output)
        port = int(re.search(r"mqtt://127.0.0.1:(\d+)", output())[1])
        with Probe(port, "tvopt/+/+/prediction") as probe:
            wait_until(lambda: len({each["key"] for each in probe.predictions()}) == 24)
    finally:
        local.send_signal(signal.SIGINT)
        assert local.wait(60) == 0
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


def test_help_answers_without_nats_or_numpy():
    result = cli("cluster", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "import" in result.stdout
    assert not re.search(r"\b(nats|numpy)\b", result.stderr)
