"""State of every released format opens whole. These fixtures are never written again."""

import gzip
import json
from pathlib import Path

import pytest

from tests.support.system import cli
from tvopt_stream.engine.durable.database import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_daemon_goes_on_from_released_state(run_daemon, mosquitto, probe, tmp_path, version):
    fixture = FIXTURES / f"state-format-{version}"
    state = gzip.decompress((fixture / "state.db.gz").read_bytes())
    (tmp_path / "tvopt-state.db").write_bytes(state)
    following = json.loads((fixture / "next.json").read_text())
    daemon = run_daemon((fixture / "tvopt.toml").read_text(), mosquitto)
    for topic, frame in following["frames"].items():
        probe.publish(topic, frame)

    # A frame's loss is that of the stored prediction, so it shows what was restored.
    expected = following["answers"]
    answers = {each["stream"]: each for each in probe.predictions(len(expected))}
    for stream, answer in expected.items():
        assert {name: answers[stream][name] for name in answer} == pytest.approx(answer, rel=1e-3)
    assert daemon.stop() == 0
    assert "Set aside" not in cli("state", "list", daemon.config_path).stdout
