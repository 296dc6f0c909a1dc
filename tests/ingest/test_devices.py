"""Each recipe of devices.md, run as it is printed there on the messages printed with it."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.support.ingest import NOW, Feed
from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.load import parse_config
from tvopt_stream.ingest.rejection import ROUTINE
from tvopt_stream.kinds.base import stream_models

PAGE = (Path(__file__).parents[2] / "docs/reference/devices.md").read_text()
RECIPES = {
    section.partition("\n")[0]: re.findall(r"```\w*\n(.*?)```", section, re.DOTALL)
    for section in PAGE.split("\n## ")[1:]
    if "```text" in section
}
# Messages arrive a second apart from NOW. Each tick: its key, t − NOW, the features, the target.
TICKS = {
    "Tasmota": [("plug", -3600 - NOW, [229, 0.17], 38), ("plug", 0, [230, 0.19], 41)],
    "Zigbee2MQTT": [
        ("cellar/north wall", 0, [21.4], 48),
        ("cellar/north wall", 1, [21.4], 48),
    ],
    "Shelly, first generation": [("pump", 1, [41.5], 97.2), ("pump", 2, [41.7], None)],
    "Shelly, second generation": [
        ("plus1pm", 1.04, [231.2, 0.04], 8.1),
        ("plus1pm", 2.5, [231.2, 0.05], 9.6),
    ],
    "ESPHome": [("shed", 1, [21.4], 48), ("shed", 4, [21.6], None)],
    "Home Assistant": [("default", 60, [1, 4.5], 21.4)],
    "rtl_433": [("attic/5", 0, [6.2], 81), ("attic/9", 2, [19.5], 44)],
    "The Things Stack": [("soil-7", 0.25, [512, 11.5], 31)],
    "Telegraf": [("pi", 0, [12.5], 3.1), ("pi", 10, [14], 3.4)],
    "Influx line protocol": [("pi", 0, [12.5], 3.1), ("pi", 10, [14], 3.4)],
    "SenML": [("d:", 0, [21.4], 48), ("d:", 60, [21.5], 47)],
    "Victron": [("c0619ab", 1, [812], 936), ("c0619ab", 5, [790], None)],
    "Kepware IoT Gateway": [("default", 0, [21.3], 42.6), ("default", 1, [20.1], None)],
    "OPC UA PubSub": [("plc", 0, [21.3], 42.6)],
    "ThingsBoard gateway": [("Pump A", 0, [1450], 3.1), ("Pump B", 0, [980], 1.2)],
    "collectd": [("pi", 0.5, [0.4], 48.3)],
    "ChirpStack": [("a840", 0, [2.5], -98), ("a840", 600, [0], -100)],
    "openHAB": [
        ("default", 1, [1, 1], None),
        ("default", 2, [1, 1], 900),
        ("default", 3, [1, 1], 1200),
    ],
    "Ranging radios": [("tag7", 0, [2.5, 4.27, 4.03], None), ("tag7", 1, [2.51, None, 4.03], None)],
}


def test_every_recipe_is_checked():
    assert RECIPES.keys() == TICKS.keys()


@pytest.mark.parametrize("device", TICKS)
def test_the_recipe_reads_the_device(device):
    listing, toml = RECIPES[device]
    [stream] = parse_config(tomllib.loads(toml)).streams.values()
    models = stream_models(device, stream, Limits())
    features, target = models.required or models.optional, stream.problem.display.target
    settings = stream.model_dump(include={*InputConfig.model_fields})
    feed = Feed(models.required, models.optional, **settings)
    for second, line in enumerate(listing.splitlines()):
        topic, _, payload = line.partition("  ")
        feed.send(payload.strip(), topic, NOW + second)
    for key, framer in list(feed.framers.items()):
        if framer.due_at is not None:
            feed.on_clock(key)
    assert [
        (
            key,
            round(frame.t - NOW, 3),
            [*map(frame.fields.number, features)],
            target and frame.fields.number(target),
        )
        for key, frame in zip(feed.keys, feed.frames, strict=True)
    ] == TICKS[device]
    assert {rejected.reason for rejected in feed.rejections} <= {*ROUTINE, "no_reading"}
