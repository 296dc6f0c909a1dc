"""One replay, from opening the file to the summary."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from tvopt_stream.cli.replay.summary import Summary
from tvopt_stream.config.load import load_config
from tvopt_stream.config.root import Config
from tvopt_stream.engine.output import to_json
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.hints import did_you_mean
from tvopt_stream.ingest.files.reader import MessageFile, named_fields
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.kinds.base import Answer, stream_models
from tvopt_stream.monitor.logs import configure_logs

if TYPE_CHECKING:
    from tvopt_stream.cli.replay.plot import Plot

Rows = Iterable[tuple[int, Message | Rejected | None]]


def replay(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    configure_logs("warning")
    name, limits = _stream_name(config, arguments.stream), config.limits
    stream = config.streams[name]
    kind = stream_models(name, stream, limits)
    plot = _new_plot(arguments.plot) if arguments.plot else None
    wanted = [*kind.required, *kind.optional]
    names = named_fields(stream, wanted)
    longest_line = 2 * limits.payload_bytes + 1024  # a recording escapes its payloads
    with TextFile(arguments.file, arguments.encoding, names, longest_line) as file:
        source = MessageFile(file, names, limits)
        stream = source.settle(stream, wanted, lambda key: f"streams.{name}.{key}")
        engine = StreamEngine(name, stream, limits)
        summary = engine.outcomes = Summary(engine.stats)
        rows = source.messages(stream.period, last_time=True)
        try:
            with _progress(file) as show_progress, _stdout() as output:
                for answers in _answers(engine, summary, rows):
                    for answer in answers:
                        output.write(to_json(answer) + b"\n")
                        if plot is not None:
                            plot.add(answer)
                    if file.size is None:
                        output.flush()  # the pipe may be a live feed
                    show_progress(engine.stats.received)
        finally:
            print(summary.text(f"{file.name} ({source.description()})"), file=sys.stderr)
            if plot is not None and engine.stats.ticks:
                plot.save(f"{name}: {Path(file.name).name}")
    if not engine.stats.ticks:
        raise Failure("no row gave a tick")
    return 0


def _answers(engine: StreamEngine, summary: Summary, rows: Rows) -> Iterator[list[Answer]]:
    for summary.line, row in rows:
        if isinstance(row, Message):
            summary.look_at(row, engine.decoder)
            yield engine.handle(row)
        elif row is None:
            summary.empty_rows += 1
        else:
            engine.reject(None, row)
    # A join on the clock still owes the frame that holds the last values.
    if engine.next_alarm is not None:
        yield engine.advance(engine.next_alarm)
    summary.is_complete = True


def _stream_name(config: Config, name: str | None) -> str:
    if name is None and len(config.streams) == 1:
        return next(iter(config.streams))
    if name in config.streams:
        return name
    streams = ", ".join(config.streams)
    if name is None:
        raise ConfigError(f"--stream: the config has several streams, so name one of {streams}")
    hint = did_you_mean(name, config.streams) or f"; it has {streams}"
    raise ConfigError(f"--stream: the config has no stream {name!r}{hint}")


def _new_plot(path: Path) -> "Plot":
    try:
        from tvopt_stream.cli.replay.plot import Plot
    except ImportError:
        raise Failure("--plot needs matplotlib: pip install 'tvopt-stream[plot]'") from None
    return Plot(path)


@contextmanager
def _stdout() -> Iterator[BinaryIO]:
    try:
        try:
            yield sys.stdout.buffer
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for Python's last flush
        raise Failure(f"cannot write the predictions: {error.strerror}") from None


@contextmanager
def _progress(file: TextFile) -> Iterator[Callable[[int], None]]:
    # Where the predictions scroll by on the same terminal, a bar would only garble them.
    if not sys.stderr.isatty() or sys.stdout.isatty():
        yield lambda rows: None
        return
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    columns = *Progress.get_default_columns(), TextColumn("{task.fields[rows]:,} rows")
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Replaying", total=file.size, rows=0)

        def show(rows: int) -> None:
            if rows % 64 == 0 or file.size is None:
                progress.update(task, completed=file.position, rows=rows)

        yield show
