"""The recorded cases, sent through Mosquitto, with a crash while rows wait for their targets."""

import csv
import json
from pathlib import Path

import pytest

from tests.support.system import wait_until

CASES = Path(__file__).parents[1] / "cases"
RIGHT = {
    "backlog-after-live": {"learnt": 11},
    "burst-target-first": {"estimate": 499.7, "learnt": 59},
    "burst-trigger-all": {"estimate": 499.7, "learnt": 59},
    "late-lab-join": {"estimate": 27.0, "intercept": 5, "learnt": 48},
    "short-pulses": {"estimate": 2008.8},
}
TICKS = dict(zip(RIGHT, (6, 60, 60, 100, 400), strict=True))


def messages(case):
    [path] = (CASES / case).glob("in.*")
    lines = path.read_text().splitlines()
    if path.suffix == ".csv":
        return [
            ("plug", {name: float(v) for name, v in row.items()}) for row in csv.DictReader(lines)
        ]
    return [(line["topic"], line["payload"]) for line in map(json.loads, lines)]


@pytest.mark.parametrize("case", RIGHT)
def test_a_case_gives_its_right_result(run_daemon, mosquitto, probe, case):
    daemon = run_daemon((CASES / case / "tvopt.toml").read_text(), mosquitto)
    sent = messages(case)
    for place, (topic, payload) in enumerate(sent):
        published = probe.publish(topic, payload)
        if case == "late-lab-join" and place == len(sent) // 2:
            published.wait_for_publish(30)
            probe.predictions(40)
            daemon.kill()
            daemon.start().wait_ready()

    def last():
        return next((one for one in probe.predictions() if one["k"] == TICKS[case] - 1), None)

    wait_until(last, 30)
    assert {field: last()[field] for field in RIGHT[case]} == pytest.approx(RIGHT[case], abs=0.1)
