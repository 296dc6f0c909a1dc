"""A kind and a format that the package has never heard of, each added in one place."""

import json
import subprocess
import sys
from itertools import accumulate
from pathlib import Path

import pytest

from tests.support.daemon import Daemon

TOY = [sys.executable, Path(__file__).with_name("toy.py")]
CONFIG = """
[streams.tank]
topic = "tank/+"
format = "pairs"
problem = { kind = "peak", field = "level" }
"""
LEVELS = [3, 1, 4, 1, 2, 9]
PAYLOADS = [f"t:{t}|level:{level}" for t, level in enumerate(LEVELS)]
PEAKS = [[peak] for peak in accumulate(LEVELS, max)]


@pytest.fixture
def toy(tmp_path):
    def call(command, *words, config=CONFIG):
        (tmp_path / "tvopt.toml").write_text(config)
        words = [*TOY, command, "tvopt.toml", *words]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    return call


def test_check_describes_them_and_finds_a_misspelt_key(toy):
    described = " ".join(toy("check").stdout.split())
    assert "reads level" in described
    assert "tracks peak with max" in described
    assert "did you mean 'field'?" in toy("check", config=CONFIG.replace("field", "feild")).stderr


def test_replay_reads_the_format_and_ticks_the_kind(toy, tmp_path):
    (tmp_path / "in.txt").write_text("\n".join(PAYLOADS))
    result = toy("replay", "in.txt")
    assert [json.loads(line)["x"] for line in result.stdout.splitlines()] == PEAKS, result.stderr


def test_run_answers_and_keeps_the_kinds_state_across_a_restart(mosquitto, probe, tmp_path):
    with Daemon(tmp_path, CONFIG, mosquitto.url, command=TOY) as daemon:
        daemon.wait_ready()
        probe.publish_all("tank/a", PAYLOADS[:3])
        probe.predictions(3)
        assert daemon.stop() == 0
        daemon.start().wait_ready()
        probe.publish_all("tank/a", PAYLOADS[3:])
        assert [answer["x"] for answer in probe.predictions(6)] == PEAKS
        assert '"kind":"peak"' in daemon.get("/page/data")[1]
