"""One `init`: take a sample, propose a config, try it on the sample, and write it."""

import argparse
import os
import shlex
import sys
import tomllib
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from rich.console import Console

from tvopt_stream.cli.common import printable
from tvopt_stream.cli.init.proposal import Proposal
from tvopt_stream.cli.init.writing import Setting, to_toml
from tvopt_stream.config.environment import apply_environment
from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.load import parse_config
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.config.topics import check_filter
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.ingest.files.reader import MessageFile
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.monitor.logs import configure_logs

SAMPLE_SIZE = 5000


def init(arguments: argparse.Namespace) -> int:
    configure_logs("error")
    _check_call(arguments)
    broker = _broker(arguments.url)
    console = Console(stderr=arguments.output == "-", highlight=False, markup=False, emoji=False)
    reading = InputConfig(
        topic=arguments.topic or "#",
        time=[],
        decimal=arguments.decimal,
        date_order=arguments.date_order,
    )
    if arguments.file is None:
        from tvopt_stream.cli.init.listen import listen

        messages = listen(broker, arguments.topic, arguments.seconds, SAMPLE_SIZE)
        proposal = Proposal(arguments, messages, reading)
    else:
        messages, proposal, reading = _from_file(arguments, reading)
    proposal.complete(console)

    name = arguments.stream
    origin = Path(arguments.file).name if arguments.file else arguments.topic
    note = "A user name and password may come from TVOPT_MQTT__USERNAME and TVOPT_MQTT__PASSWORD."
    text = to_toml(
        f"Written by `tvopt-stream init` from {origin}.",
        {
            ("mqtt",): [Setting("url", str(broker.address), note)],
            ("streams", name): proposal.settings(reading),
            ("streams", name, "problem"): proposal.problem,
        },
    )
    _try_out(text, name, messages)
    if arguments.output == "-":
        sys.stdout.buffer.write(text.encode())
        return 0
    _write(Path(arguments.output), text, arguments.force)
    print(f"\nWrote {arguments.output}. Next:")
    if arguments.file not in (None, "-"):
        words = shlex.join([arguments.output, arguments.file])
        print(f"  tvopt-stream replay {words} > predictions.jsonl")
    print(f"  tvopt-stream run {shlex.quote(arguments.output)}")
    return 0


def _check_call(arguments: argparse.Namespace) -> None:
    if arguments.file is None and arguments.topic is None:
        raise ConfigError("init needs a sample: a FILE, or a --topic to listen to")
    if arguments.output != "-" and not arguments.force and Path(arguments.output).exists():
        raise ConfigError(f"{arguments.output} exists; name another --output, or add --force")
    if arguments.topic is not None:
        try:
            check_filter(arguments.topic)
        except ValueError as error:
            raise ConfigError(f"--topic: {error}") from None


def _broker(url: str | None) -> MqttConfig:
    overrides: dict[str, Any] = {"mqtt": {}}
    apply_environment(overrides, os.environ)
    mqtt = overrides["mqtt"] | ({"url": url} if url else {})
    any_stream = {"topic": "#", "problem": {"kind": "least_squares"}}
    return parse_config({"mqtt": mqtt, "streams": {"any": any_stream}}, source="the broker").mqtt


def _from_file(
    arguments: argparse.Namespace, reading: InputConfig
) -> tuple[list[Message], Proposal, InputConfig]:
    def flag(key: str) -> str:
        return f"--{key.replace('_', '-')}"

    limits, names = Limits(), [arguments.target] if arguments.target else []
    with TextFile(arguments.file, arguments.encoding, names, limits.payload_bytes) as file:
        source = MessageFile(file, (), limits)
        reading = source.settle(reading, (), flag)
        rows = (row for _, row in source.messages(None) if isinstance(row, Message))
        messages = list(islice(rows, SAMPLE_SIZE))
        share = "the first " * (len(messages) == SAMPLE_SIZE)
        print(f"Read {share}{len(messages)} rows: {source.description()}\n", file=sys.stderr)
        proposal = Proposal(arguments, messages, reading)
        timed = reading.model_copy(update={"time": proposal.time})
        return messages, proposal, source.settle(timed, (), flag)


def _try_out(text: str, name: str, messages: Sequence[Message]) -> None:
    config = parse_config(tomllib.loads(text), source="the proposed config")
    engine = StreamEngine(name, config.streams[name], config.limits, quiet=True)
    if not any(map(engine.handle, messages)):
        causes = [rejection.cause for rejection in engine.stats.recent_rejections]
        cause = printable(causes[-1]) if causes else "the sample is too short"
        raise Failure(f"no config was written, since it would answer none of the sample: {cause}")


def _write(path: Path, text: str, overwrite: bool) -> None:
    try:
        with path.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
