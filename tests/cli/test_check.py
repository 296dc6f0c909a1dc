import subprocess
import sys

import pytest

from tests.support import arm
from tests.support.system import cli

BOWL = """
class Bowl:
    dimension = 2
    def update(self, message): self.centre = message["centre"]
    def value(self, x): return float(((x - self.centre) ** 2).sum())
    def gradient(self, x): return {factor} * (x - self.centre)
"""


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "c.toml").write_text(text)
        return tmp_path / "c.toml"

    return write


def test_check_says_what_is_subscribed_and_published_and_touches_nothing(written, tmp_path):
    result = cli(
        "check", written(arm.config(arm.FIXED, "[mqtt]", 'url = "mqtt://op:hunter2@host"'))
    )
    assert result.returncode == 0
    for text in ("plant/+/frame", "tvopt/arm/{key}/prediction", "mqtt://host:1883"):
        assert text in result.stdout
    assert "hunter2" not in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("key", "value", "told"),
    [("corrector", "frank-wolfe", "constraint"), ("method", "foamin", "did you mean 'foa-min'")],
)
def test_a_tracker_that_cannot_work_exits_2(written, command, key, value, told):
    result = cli(command, written(arm.config(f'{{ {key} = "{value}" }}')))
    assert result.returncode == 2
    assert f"streams.arm.tracker.{key}" in result.stderr
    assert told in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["chek"], "did you mean 'check'"),
        (["run", "c.toml", "--log-levl", "info"], "did you mean '--log-level'"),
        (["check", "absent.toml"], "cannot read the config absent.toml"),
        ([], "COMMAND"),
    ],
)
def test_a_bad_call_exits_2_with_its_cause(words, told):
    result = cli(*words)
    assert result.returncode == 2
    assert told in result.stderr


@pytest.mark.parametrize(("factor", "exit_code"), [(2, 0), (1, 1)])
def test_check_tests_a_gradient_numerically(written, tmp_path, factor, exit_code):
    (tmp_path / "bowl.py").write_text(BOWL.format(factor=factor))
    (tmp_path / "sample.json").write_text('{\n "centre": [1, 2]\n}\n', encoding="utf-16")
    config = written(
        '[streams.s]\ntopic = "s"\nproblem = { kind = "python", factory = "bowl:Bowl" }'
    )
    result = cli("check", config, "--gradient", tmp_path / "sample.json")
    assert result.returncode == exit_code
    assert "central differences" in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("command", "heavy"),
    [
        ("--help", {"numpy", "pydantic"}),
        ("check", {"scipy", "aiomqtt", "prometheus_client", "nats", "structlog"}),
    ],
)
def test_quick_commands_import_nothing_heavy(written, command, heavy):
    call = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "tvopt_stream",
        command,
        written(arm.config()),
    ]
    lines = subprocess.run(call, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "argparse" in imported
    assert not heavy & imported


def test_check_shows_derived_fields_and_points_at_their_mistakes(written):
    config = """
[streams.pump]
topic = "pumps/+"
derive = { watts = "volts * amps", flow = "%s" }
problem = { kind = "regression", target = "watts", features = ["flw"] }
"""
    shown = cli("check", written(config % "rate(total)")).stdout
    assert "derives     watts = volts * amps" in shown
    assert "nothing reads derive.flow; did you mean 'flw'?" in shown
    result = cli("check", written(config % "60 * rte(total)"))
    assert result.returncode == 2 and "streams.pump.derive.flow" in result.stderr
    assert "    60 * rte(total)\n         ^^^" in result.stderr
