import gzip
import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support.ingest import in_process
from tests.support.system import CLI, require, wait_until

GD = 'tracker = { method = "gd", beta = 0.5 }\n'
FRAMES = f'[streams.s]\ntopic = "f/+"\nproblem = {{ kind = "least_squares", A = [[1]] }}\n{GD}'
SENSOR = (
    '[streams.r]\ntopic = "r"\nproblem = { kind = "regression", target = "y", features = ["x"] }\n'
)


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "config.toml").write_text(text)
        return tmp_path / "config.toml"

    return write


@pytest.fixture
def replay(tmp_path, capsys, config):
    def replay(toml, data, *flags):
        (tmp_path / "data").write_text(data)
        return in_process(capsys, "replay", config(toml), tmp_path / "data", *flags)

    return replay


def test_stdout_holds_the_predictions_and_stderr_accounts_for_every_row(replay, tmp_path):
    lines = [
        '{"t":0,"b":[8]}',
        "{oops",
        '{"t":0,"b":[8]}',
        "",
        '{"t":1,"b":[NaN]}',
        '{"t":2,"b":[8]}',
    ]
    code, _, summary = outcome = replay(FRAMES, "\n".join(lines))
    assert code == 0
    assert [(p["k"], p["t_next"], p["x"]) for p in outcome.predictions] == [
        (0, 0, [4]),
        (1, 4, [6]),
    ]
    assert "6 rows: 2 ticks, 4 skipped" in summary
    words = " ".join(summary.split())
    for count in ("1 malformed line 2:", "1 duplicate line 3:", "1 not_finite line 5:", "1 empty"):
        assert count in words
    assert not list(tmp_path.glob("*.db"))


def test_the_summary_gives_the_rmse_of_a_regression(replay):
    outcome = replay(SENSOR, "x,y\n" + "".join(f"{k % 7},{k % 5 or ''}\n" for k in range(30)))
    first, *scored = [p for p in outcome.predictions if p["target"] is not None]
    errors = [p["estimate"] - p["target"] for p in scored]
    steps = np.diff([p["target"] for p in (first, *scored)])
    held = [p["interval"][0] <= p["target"] <= p["interval"][1] for p in scored if "interval" in p]
    assert f"RMSE of y: {np.sqrt(np.mean(np.square(errors))):.4g} over 23 rows" in outcome.err
    assert f"Repeating the last target gives {np.sqrt(np.mean(steps**2)):.4g}" in outcome.err
    assert f"The interval held {np.mean(held):.0%}" in outcome.err
    assert "From t = 0 to t = 29" in outcome.err


def test_the_summary_scores_each_forecast_against_the_target_that_it_was_for(replay):
    config = SENSOR.replace('["x"]', '["x"], horizon = 3') + "period = 1\n"
    outcome = replay(config, "t,x,y\n" + "".join(f"{k},{k % 7},{k % 5}\n" for k in range(40)))
    pairs = zip(outcome.predictions, outcome.predictions[3:], strict=False)
    errors = [p["forecast"] - later["target"] for p, later in pairs if "forecast" in p]
    rmse = np.sqrt(np.mean(np.square(errors)))
    assert f"3 periods ahead: {rmse:.4g} over {len(errors)} rows" in outcome.err


def test_the_summary_names_the_features_by_their_effect_and_not_their_coefficient(replay):
    rows = "".join(f"{k % 7 / 100},{100 * (k % 5)},{k % 7 + 10 * (k % 5)}\n" for k in range(200))
    summary = replay(SENSOR.replace('["x"]', '["x", "z"]'), f"x,z,y\n{rows}").err
    effects = re.search(r"matter most.*: z ±(\S+), x ±(\S+)", summary).groups()
    assert [*map(float, effects)] == pytest.approx([10 * np.std(range(5)), np.std(range(7))], 0.1)


def test_a_field_that_never_appears_is_named_with_those_that_do(replay):
    code, out, summary = replay(SENSOR, "xx,y\n1,2\n")
    assert (code, out) == (1, "")
    assert "no field 'x' (did you mean 'xx'?)" in summary
    assert "no field 'y' (did you mean 'yy'?)" in replay(SENSOR, "x,yy\n1,2\n").err


def test_a_file_s_text_cannot_act_on_the_terminal(replay):
    assert "\x1b" not in replay(SENSOR, "x\x1b[2J,y\n1,2\n").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "name one of s, r"),
        (["--stream", "rr"], "did you mean 'r'?"),
        (["--stream", "r", "--plot", "out.txt"], "must end in .png"),
        (["--stream", "r", "--plot", "nowhere/out.png"], "no folder"),
    ],
)
def test_a_bad_call_exits_with_2(replay, flags, cause):
    code, out, err = replay(FRAMES + SENSOR, "x,y\n1,2\n", *flags)
    assert (code, out) == (2, "")
    assert cause in err


def test_a_file_that_is_not_there_exits_with_2(capsys, config):
    code, _, err = in_process(capsys, "replay", config(FRAMES), "absent.csv")
    assert (code, "cannot read absent.csv" in err) == (2, True)


def test_a_config_opens_with_a_bom_and_crlf(replay):
    assert replay("\ufeff" + FRAMES.replace("\n", "\r\n"), "b.0\n8\n").predictions[0]["x"] == [4]


def test_the_plot_shows_names_as_text(replay, tmp_path):
    table = "$x^$,y\n" + "".join(f"{k % 7},{k % 5}\n" for k in range(20))
    plot = tmp_path / "out.svg"
    two = SENSOR.replace('["x"]', '["$x^$", "z"]')
    assert replay(two, table.replace("\n", ",1\n").replace("y,1", "y,z"), "--plot", plot).code == 0
    assert "$x^$" in plot.read_text()


def test_a_long_run_is_plotted_as_means(replay, tmp_path):
    replay(FRAMES, "b.0\n" + "1\n2\n" * 1100, "--plot", tmp_path / "out.svg")
    assert "means of 4 ticks" in (tmp_path / "out.svg").read_text()


def test_without_matplotlib_the_extra_is_named(replay, monkeypatch):
    monkeypatch.delitem(sys.modules, "tvopt_stream.cli.replay.plot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, _, err = replay(FRAMES, "b.0\n8\n", "--plot", "out.png")
    assert (code, "tvopt-stream[plot]" in err) == (1, True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_named(config):
    with Path("/dev/full").open("wb") as full:
        pipes = {"input": b'{"b":[8]}', "stdout": full, "stderr": subprocess.PIPE}
        done = subprocess.run([*CLI, "replay", config(FRAMES), "-"], **pipes)
    assert done.returncode == 1
    assert done.stderr.endswith(b"cannot write the predictions: No space left on device\n")


def test_a_gzipped_table_on_stdin_is_decided_as_a_whole(config):
    table = "t;b.0\n" + "".join(f"3/{day}/2026;1,5\n" for day in range(1, 14))
    command = [*CLI, "replay", config(FRAMES), "-"]
    done = subprocess.run(command, input=gzip.compress(table.encode()), capture_output=True)
    predictions = [json.loads(line) for line in done.stdout.splitlines()]
    assert [p["t"] for p in predictions] == [1772323200 + 86400 * day for day in range(13)]
    assert predictions[0]["x"] == [0.75]


def test_a_piped_table_that_is_grouped_by_tag_is_sorted(config):
    rows = "".join(f"{tag},{k},{k % 7}\n" for tag in "xy" for k in range(200))
    command = [*CLI, "replay", config(SENSOR + 'pivot.name = "tag"\n'), "-"]
    done = subprocess.run(command, input=f"tag,t,value\n{rows}", capture_output=True, text=True)
    targets = [json.loads(line)["target"] for line in done.stdout.splitlines()]
    assert targets == [k % 7 for k in range(200)]


def test_a_live_pipe_is_answered_at_once_with_progress_and_ends_well_on_sigterm(config):
    screen, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*CLI, "replay", config(FRAMES), "-"], **pipes, env=environment
    ) as process:
        os.close(terminal)
        process.stdin.write(b'{"t":0,"b":[8]}\n')
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["x"] == [4]
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
        while chunk := reader.read(4096):
            shown += chunk
    assert b"Replaying" in shown
    assert b"Stopped early, at line 1" in shown


@pytest.mark.parametrize("form", ["%j", "%J"])
def test_a_recording_of_a_joined_stream_replays_as_it_ran(
    form, mosquitto, probe, run_daemon, cleanup, tmp_path, capsys
):
    joined = SENSOR.replace('"r"', '{ x = "in/+/x", y = "in/+/y" }')
    daemon = run_daemon(joined + 'period = 1\ntime = []\njoin = { trigger = "y" }\n', mosquitto)
    probe.publish("in/a/x", 1, retain=True).wait_for_publish()
    recording = tmp_path / "recording.jsonl"
    command = [require("mosquitto_sub"), "-p", str(mosquitto.port), "-t", "in/#", "-F", form]
    output = cleanup.enter_context(recording.open("wb"))
    recorder = cleanup.enter_context(subprocess.Popen([*command, "-C", "41"], stdout=output))
    cleanup.callback(recorder.kill)
    wait_until(recording.read_bytes)
    for k in range(20):
        probe.publish("in/a/y", 2 * k + k % 3)
        probe.publish("in/a/x", k)
    live = probe.predictions(20)
    assert recorder.wait(30) == 0
    replayed = in_process(capsys, "replay", daemon.config_path, recording).predictions
    assert [(p["key"], p["estimate"]) for p in replayed] == [
        (p["key"], p["estimate"]) for p in live
    ]


def test_the_jitter_of_arrivals_does_not_change_the_estimates_of_untimed_rows(replay):
    random = np.random.default_rng(0)
    rows = [{"x": k % 7, "y": k % 7 + 5 * (k % 12 == 0) + random.normal()} for k in range(600)]
    arrivals = np.cumsum(random.choice([0, 1e-4, 0.01], len(rows))).tolist()
    live = [{"tst": at, "topic": "r", "payload": r} for at, r in zip(arrivals, rows, strict=True)]
    of_rows, of_live = (
        [p["estimate"] for p in replay(SENSOR, "\n".join(map(json.dumps, lines))).predictions]
        for lines in (rows, live)
    )
    assert len(of_rows) == 600
    assert of_rows == of_live


def test_a_join_on_the_clock_replays_by_the_recorded_arrivals(replay):
    toml = FRAMES + 'period = 10\njoin = { trigger = "clock", max_age = 25 }\n'
    recording = [{"tst": at, "topic": "f/a", "payload": {"b": [8]}} for at in (1, 2, 5003)]
    predictions = replay(toml, "\n".join(map(json.dumps, recording))).predictions
    assert [(p["t"], p["x"]) for p in predictions] == [(10, [4]), (20, [6]), (5010, [7])]
