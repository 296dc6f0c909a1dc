import json
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import CLI, cli, require

TAG_CONFIG = Path(__file__).parents[2] / "examples/tag.toml"


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_a_duration_is_written_at_once_from_time_zero():
    frames = lines(cli("simulate", "tag", "--duration", 3600, "--period", 900, timeout=60))
    assert [frame["t"] for frame in frames] == [0, 900, 1800, 2700]


@pytest.mark.parametrize("keys", [1, 3])
def test_stdout_pipes_into_replay(keys):
    frames = cli("simulate", "tag", "--count", 20, "--keys", keys, "--jitter", 0.5)
    predictions = lines(cli("replay", TAG_CONFIG, "-", input=frames.stdout))
    assert sorted(prediction["k"] for prediction in predictions) == sorted([*range(20)] * keys)
    assert len({prediction["key"] for prediction in predictions}) == keys


@pytest.mark.parametrize("name", ["boiler", "tag"])
def test_a_table_replays_as_the_same_frames_do(name):
    table = cli("simulate", name, "--count", 12, "--csv", "--drift", 0).stdout
    assert table.splitlines()[1].startswith("2025-01-06 00:00:00,")
    frames = cli("simulate", name, "--count", 12, "--drift", 0).stdout
    config = TAG_CONFIG.with_stem(name)
    ours, theirs = (lines(cli("replay", config, "-", input=text)) for text in (table, frames))
    assert len(ours) == 12
    assert ours[-1]["x"] == pytest.approx(theirs[-1]["x"], rel=1e-3)


def test_a_table_needs_an_end():
    done = cli("simulate", "boiler", "--csv")
    assert (done.returncode, "--count" in done.stderr) == (2, True)


def test_an_endless_run_keeps_to_the_clock_and_ends_cleanly_on_sigterm():
    started = time.time()
    with subprocess.Popen([*CLI, "simulate", "tag"], stdout=subprocess.PIPE) as process:
        stamps = [json.loads(process.stdout.readline())["t"] for _ in range(3)]
        heard = time.time()
        process.terminate()
    assert started < stamps[0] < stamps[2] < heard + 0.01
    assert process.returncode == 0


def test_a_second_run_is_answered_in_full_by_a_daemon_that_kept_its_state(
    mosquitto, probe, run_daemon
):
    for total in (20, 40):
        daemon = run_daemon(TAG_CONFIG.read_text(), mosquitto)
        words = ["--url", mosquitto.url, "--count", 10, "--keys", 2, "--period", 0.01]
        assert cli("simulate", "tag", *words).returncode == 0
        probe.predictions(total)
        assert daemon.stop() == 0
    answered = {(prediction["key"], prediction["k"]) for prediction in probe.predictions()}
    assert answered == {(key, k) for key in ("unit-1", "unit-2") for k in range(20)}


def test_credentials_come_from_the_config_or_the_environment(tmp_path, cleanup, monkeypatch):
    passwords = tmp_path / "passwords"
    command = [require("mosquitto_passwd"), "-c", "-b", passwords, "ada", "s3cret"]
    subprocess.run(command, check=True)
    broker = cleanup.enter_context(Mosquitto(f"password_file {passwords}", anonymous=False))
    probe = cleanup.enter_context(Probe(broker.port, "hall/+", credentials=("ada", "s3cret")))
    config = tmp_path / "config.toml"
    config.write_text(f'[mqtt]\nurl = "{broker.url}"\nusername = "ada"\n{TAG_CONFIG.read_text()}')
    words = ["simulate", "tag", "--count", 1, "--topic", "hall/{key}"]

    monkeypatch.setenv("TVOPT_MQTT__PASSWORD", "wr0ng")
    refused = cli(*words, "--config", config)
    assert refused.returncode == 1
    assert "Not authorized" in refused.stderr
    assert "wr0ng" not in refused.stderr

    monkeypatch.setenv("TVOPT_MQTT__PASSWORD", "s3cret")
    monkeypatch.setenv("TVOPT_MQTT__USERNAME", "ada")
    assert cli(*words, "--url", broker.url).returncode == 0
    assert len(probe.predictions(1)[0]["ranges"]) == 8


def test_a_broker_that_is_down_is_named(mosquitto):
    mosquitto.stop()
    done = cli("simulate", "tag", "--url", mosquitto.url)
    assert done.returncode == 1
    assert f"cannot publish to {mosquitto.url}" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["least_squares"], "did you mean 'least-squares'"),
        (["tag", "--period", "nan"], "--period: must be a number"),
        (["tag", "--keys", "2", "--topic", "one"], "needs {key}"),
        (["tag", "--topic", "a/#"], "--topic"),
        (["tag", "--url", "localhost"], "mqtt.url"),
    ],
)
def test_a_bad_call_exits_2_and_names_its_cause(words, named):
    done = cli("simulate", *words)
    assert done.returncode == 2
    assert named in done.stderr
