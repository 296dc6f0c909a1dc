"""The retained messages that make a key appear in Home Assistant, through MQTT discovery."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import orjson

from tvopt_stream.config.home_assistant import AnnouncedStream, HomeAssistantConfig
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.monitor.catalogue import package_version

_PRODUCT = "tvopt-stream"
_READABLE_LENGTH = 64
# The device classes that Home Assistant does not allow as a `measurement`. An estimate may fall,
# which `total_increasing` would take for a meter's reset.
_STATE_CLASSES: dict[str, str | None] = {
    **dict.fromkeys(("energy", "gas", "monetary", "reactive_energy", "volume", "water"), "total"),
    **dict.fromkeys(("date", "enum", "timestamp")),
    "wind_direction": "measurement_angle",
}


def discovery_messages(
    config: HomeAssistantConfig,
    name: str,
    stream: StreamConfig,
    key: str,
    output_topic: str,
    status_topic: str | None,
) -> list[tuple[str, bytes]]:
    """The (topic, payload) of each of the key's sensors; they read its predictions directly."""
    options = config.streams.get(name) or AnnouncedStream()
    if not options.announce:
        return []
    device_id = _device_id(config.node_id, name, key)
    shared = {
        "state_topic": output_topic,
        "availability_topic": status_topic,
        "expire_after": options.expire_after,
        "device": {
            "identifiers": [f"{config.node_id}_{device_id}"],
            "name": name if key == "default" else f"{name} {key}",
            "manufacturer": _PRODUCT,
            "model": stream.problem.kind,
        },
        "origin": {"name": _PRODUCT, "sw_version": package_version()},
    }
    messages = []
    for sensor_id, sensor in _sensors(stream, options):
        object_id = f"{device_id}_{sensor_id}"
        payload = {**sensor, "unique_id": f"{config.node_id}_{object_id}", **shared}
        payload["state_class"] = _STATE_CLASSES.get(sensor.get("device_class", ""), "measurement")
        messages.append(
            (
                f"{config.prefix}/sensor/{config.node_id}/{object_id}/config",
                orjson.dumps({field: it for field, it in payload.items() if it is not None}),
            )
        )
    return messages


def _device_id(node_id: str, name: str, key: str) -> str:
    """Home Assistant takes only [a-zA-Z0-9_-]; the digest keeps `a/b` and `a b` apart."""
    readable = re.sub(r"[^a-zA-Z0-9]+", "_", f"{name} {key}")[:_READABLE_LENGTH]
    return f"{readable}_{hashlib.sha256(f'{node_id}/{name}/{key}'.encode()).hexdigest()[:16]}"


def _sensors(
    stream: StreamConfig, options: AnnouncedStream
) -> Iterator[tuple[str, dict[str, Any]]]:
    measured = {
        "unit_of_measurement": options.unit,
        "device_class": options.device_class,
        "suggested_display_precision": 2,
    }
    diagnostic = {"entity_category": "diagnostic"}
    if target := stream.problem.display.target:
        label = f"{target} estimate"
        yield "estimate", _sensor(label, "estimate") | measured
        for index, end in enumerate(("low", "high")):
            bound = _sensor(f"{label} {end}", "interval", index) | measured
            yield end, bound | {"enabled_by_default": False}
        yield "drift", _sensor("Drift", "drift") | diagnostic | {"suggested_display_precision": 2}
        measured = {}  # here x holds coefficients, each in a unit of its own
    for index, label in enumerate(options.x):
        yield f"x{index}", _sensor(label, "x", index) | measured
    yield "loss", _sensor("Loss", "loss") | diagnostic


def _sensor(label: str, field: str, index: int | None = None) -> dict[str, Any]:
    # No user's text enters a template. An empty result leaves the sensor's last state standing.
    value = f"value_json.{field}" if index is None else f"(value_json.{field} or [])[{index}]"
    present = f"value_json.{field} is defined and {value} is number"
    return {"name": label, "value_template": f"{{{{ {value} if {present} else '' }}}}"}
