"""An example's config, fed by the simulator of the same name."""

import json
import tomllib
from itertools import islice
from pathlib import Path

from tvopt_simulators.scenario import Scenario
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.output import to_json
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message

EXAMPLES = Path(__file__).parents[2] / "examples"


def samples_of(name, count, **options):
    return list(islice(Scenario(name, **options).samples(), count))


def predictions_for(name, frames, **stream_keys):
    """Each frame's prediction as published; `stream_keys` replace those of the example."""
    tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    tables["streams"][name] |= stream_keys
    config = parse_config(tables, EXAMPLES)
    engine = StreamEngine(name, config.streams[name], config.limits)
    predictions = []
    for frame in frames:
        answers = engine.handle(Message(f"sim/{name}/unit-1", json.dumps(frame).encode(), 0.0))
        assert len(answers) == 1, engine.stats.recent_rejections
        predictions.append(json.loads(to_json(answers[0])))
    return predictions
