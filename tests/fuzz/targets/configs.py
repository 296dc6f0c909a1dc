"""A config's values, its variables, and the topics that it reads and writes.

An input is JSON: the config's tables, the environment, and a topic. No file is read, and no module
is imported for a `python` problem.
"""

import json
import tomllib
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from tests.fuzz.mutation import mutate_document, mutate_tokens, words
from tvopt_stream.config.environment import apply_environment
from tvopt_stream.config.load import parse_config
from tvopt_stream.config.topics import NOT_IN_A_TOPIC, filters_overlap
from tvopt_stream.engine.output import output_topic
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.sources import Router
from tvopt_stream.kinds.base import stream_decoder, stream_models
from tvopt_stream.service.own_output import OwnOutput

ROOT = Path(__file__).parents[3]
FILES = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("tests/cases/*/tvopt.toml")])
# A `model` compiles slowly, and the fuzzer's instrumentation never frees its symbols.
ONE_MODEL_BUILT_IN = 16
DAEMON = {
    "mqtt": {"url": "wss://me:a%20b@[::1]:443/mqtt?x=1", "status": "s/{stream}", "protocol": 5},
    "http": {"listen": "[::1]:9464"},
    "cluster": {"url": "nats://me:a@a:4222, tls://b", "name": "plant"},
    "home_assistant": {"prefix": "home"},
    "streams": {
        "a": {
            "topic": ["in/+/x/#", "$SYS/+/#"],
            "output": "out/{key}/{{{stream}}}",
            "publish": {"set/{key}": "x.0", "k": {"value": "k", "max_age": 5}},
            "time_format": "%Y-%m-%d %H:%M",
            "timezone": "Europe/Rome",
            "units": {"b": "kW"},
            "problem": {"kind": "least_squares", "A": [[1, 2]]},
            "constraint": {"kind": "box", "lower": [0, 0]},
        }
    },
}
VARIABLES = {"TVOPT_MQTT__QOS": "0", "TVOPT_STREAMS__A__TRACKER": "{ beta = 0.5 }"}
SEEDS = [
    json.dumps(seed, default=str).encode()
    for seed in (
        *([DAEMON, VARIABLES, topic] for topic in ("in/1/x", "in/%2B/x/a/b", "$SYS/a", "in//x/")),
        *([tomllib.loads(path.read_text()), {}, "sensors/a/data"] for path in FILES),
    )
]
NAMES = [
    *words("topic key time batch pivot join filter derive units words defaults missing columns"),
    *words("format sparkplug senml period trigger clock burst name value output publish tracker"),
    *words("method auto corrector newton x0 constraint kind simplex baseline x_format a b a.b"),
    *words("# + a/+ a/# {key} {stream} {0} { x.9 prediction.p.0 TVOPT_MQTT__URL TVOPT_HTTP__A__B"),
]
WORDS = [word.encode() for word in [*NAMES, *words("/ } : @ [ ] % ? . __ $ \\u0000 \\ud800 ² %Z")]]


def check(data):
    try:
        tables, variables, topic = document = json.loads(data)
        json.dumps(document, ensure_ascii=False).encode()  # a file holds no half of a character
    except (ValueError, TypeError, RecursionError):
        return
    if type(tables) is dict and type(variables) is dict:
        with suppress(ConfigError):
            apply_environment(tables, {name: str(text) for name, text in variables.items()})
            _check_config(parse_config(tables), str(topic), crc32(data) % ONE_MODEL_BUILT_IN == 0)


def _check_config(config, topic, builds_models):
    assert str(config.mqtt.address) and config.http.address
    for name, stream in config.streams.items():
        OwnOutput(config, name).matches(topic, b"")
        for template in (stream.output, *stream.publish):
            assert not NOT_IN_A_TOPIC.search(output_topic(template, name, topic))
        if not stream.problem.runs_user_code and (builds_models or stream.problem.kind != "model"):
            models = stream_models(name, stream, config.limits)
            stream_decoder(name, stream, models, config.limits).plan.details()
        if topic and not NOT_IN_A_TOPIC.search(topic) and stream.format != "sparkplug":
            heard = any(filters_overlap(each, topic) for each in stream.subscriptions)
            assert _is_routed(stream, topic) == heard


def _is_routed(stream, topic):
    try:
        return bool(Router(stream, ())[topic])
    except Rejected as rejected:
        return rejected.reason is not Reason.FILTERED


def mutate(data, rng):
    try:
        return json.dumps(mutate_document(json.loads(data), NAMES, rng)).encode()
    except (ValueError, RecursionError):
        return mutate_tokens(data, WORDS, rng)
