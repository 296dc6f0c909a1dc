"""Sparkplug payloads from an independent encoder; tests/ingest/sparkplug/encode.js has each."""

import json
from pathlib import Path

_FILE = Path(__file__).parents[1] / "ingest" / "sparkplug" / "payloads.json"
PAYLOADS = {name: bytes.fromhex(text) for name, text in json.loads(_FILE.read_text()).items()}


def topic_of(kind, device="pump", node="edge"):
    return f"spBv1.0/plant/{kind}/{node}" + f"/{device}" * kind.startswith("D")
