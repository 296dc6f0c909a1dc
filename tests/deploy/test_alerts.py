import re
import subprocess

import pytest
import yaml

from tests.support.prometheus import DEPLOY
from tests.support.system import require
from tvopt_stream.ingest.rejection import ROUTINE

FOLDER = DEPLOY / "prometheus"
ALERTS = {
    rule["alert"]: rule
    for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
}
SCENES = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]


@pytest.mark.parametrize(
    "words",
    [
        *(("check", "config", path) for path in sorted(DEPLOY.rglob("prometheus*.yml"))),
        ("test", "rules", FOLDER / "alerts_test.yml"),
    ],
    ids=lambda words: words[2].name,
)
def test_promtool_passes(words):
    done = subprocess.run([require("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", ALERTS)
def test_each_alert_says_what_to_do_and_is_shown_to_fire_and_then_clear(name):
    assert ALERTS[name]["annotations"]["action"]
    assert f"`{name}`" in (DEPLOY.parent / "docs/how-to/grafana.md").read_text()
    stories = [
        ["exp_alerts" in step for step in scene["alert_rule_test"] if step["alertname"] == name]
        for scene in SCENES
    ]
    assert any(story[-2:] == [True, False] for story in stories)


def test_the_rejections_that_never_alert_are_the_routine_ones():
    spared = re.search(r'reason!~"(.*?)"', ALERTS["TvoptMessagesRejected"]["expr"])[1]
    assert set(spared.split("|")) == ROUTINE
