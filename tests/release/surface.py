"""The public surface as lines of text. `python -m tests.release.surface` adds to `surface.txt`."""

import argparse
import inspect
from importlib import import_module
from pathlib import Path

import tvopt_stream
from tvopt_stream.cli.main import COMMANDS
from tvopt_stream.cli.schema import MODELS, json_schema
from tvopt_stream.ingest.rejection import Reason
from tvopt_stream.monitor.catalogue import METRICS

RELEASED = Path(__file__).with_name("surface.txt")
ROUTES = ("/", "/healthz", "/metrics", "/readyz")
"""A running daemon is asked for each."""


def surface():
    return {
        *exports(),
        *commands(),
        *schemas(),
        *(f"metric {each.name} {each.kind} {{{','.join(each.labels)}}}" for each in METRICS),
        *(f"reason {reason}" for reason in Reason),
        *(f"route {route}" for route in ROUTES),
    }


def exports():
    for name in tvopt_stream.__all__:
        exported = getattr(tvopt_stream, name)
        yield f"export {name}"
        yield from _parameters(name, exported)
        if inspect.isclass(exported) and not issubclass(exported, Exception):
            for member, value in inspect.getmembers(exported):
                if not member.startswith("_"):
                    yield f"export {name}.{member}"
                    if inspect.isfunction(value):
                        yield from _parameters(f"{name}.{member}", value)


def _parameters(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for place, each in enumerate(parameters):
        yield f"export {name}({each.name})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"export {name}({each.name}) in place {place}"
        if each.default is not each.empty:
            yield f"export {name}({each.name}={each.default!r})"


def commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"tvopt_stream.cli.{name}").add_arguments(parser)
        yield from _arguments(f"command {name}", parser)


def _arguments(command, parser):
    yield command
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _arguments(f"{command} {name}", inner)
            continue
        for word in action.option_strings or [action.dest.upper()]:
            yield f"{command} {word}"
            yield from (f"{command} {word} {choice}" for choice in action.choices or ())


def schemas():
    for name in MODELS:
        schema = json_schema(name)
        yield from _keys(name if name == "config" else f"message {name}", schema, schema)


def _keys(path, schema, root):
    """Each key, with the types and words that it takes, and its default."""
    if "$ref" in schema:
        schema = {**root["$defs"][schema["$ref"].rpartition("/")[2]], **schema}
    for branch in schema.get("anyOf") or schema.get("oneOf") or ():
        yield from _keys(path, branch, root)
    if kind := schema.get("properties", {}).get("kind", {}).get("const"):
        path += f"[{kind}]"
    if schema.get("type", "null") != "null":
        yield f"{path} takes {schema['type']}"
    yield from (f"{path} takes {word!r}" for word in schema.get("enum", ()))
    if schema.get("default") is not None:
        yield f"{path} defaults to {schema['default']!r}"
    for key, inner in schema.get("properties", {}).items():
        yield from _keys(f"{path}.{key}", inner, root)
    for mark, part in ((".*", "additionalProperties"), ("[]", "items")):
        if isinstance(schema.get(part), dict):
            yield from _keys(path + mark, schema[part], root)


def released():
    return set(RELEASED.read_text(encoding="utf-8").splitlines()) if RELEASED.exists() else set()


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted(released() | surface())) + "\n", encoding="utf-8")
