"""Configs and engines made from TOML text, for tests that need no broker."""

import json
import tomllib

from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message


def config_of(text):
    return parse_config(tomllib.loads(text))


def engine_of(text, **options):
    config = config_of(text)
    ((name, stream),) = config.streams.items()
    return StreamEngine(name, stream, config.limits, quiet=True, **options)


def message(payload, key="a1", arrival=0.0):
    return Message(f"plant/{key}/frame", json.dumps(payload).encode(), arrival)
