"""`tvopt-stream schema [NAME]`: the JSON Schema of the config or of a message."""

import argparse
import json
from typing import Any

from pydantic import BaseModel

from tvopt_stream.config.messages import frame_schemas, prediction_schema
from tvopt_stream.config.root import Config

DIALECT = "https://json-schema.org/draft/2020-12/schema"
FRAMES = frame_schemas()
MODELS: dict[str, type[BaseModel]] = {"config": Config, "prediction": prediction_schema(), **FRAMES}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        choices=MODELS,
        help=f"config, prediction, or the frame of a kind of problem: {', '.join(FRAMES)}. "
        "Left out: an object that holds them all by name",
    )


def execute(arguments: argparse.Namespace) -> int:
    name = arguments.name
    document = json_schema(name) if name else {each: json_schema(each) for each in MODELS}
    print(json.dumps(document, indent=2))
    return 0


def json_schema(name: str) -> dict[str, Any]:
    return {"$schema": DIALECT, **MODELS[name].model_json_schema()}
