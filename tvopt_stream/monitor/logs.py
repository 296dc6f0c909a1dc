"""Logs on stderr: readable on a terminal, JSON otherwise."""

import logging
import sys

import structlog
from structlog.typing import Processor


def configure_logs(level: str = "info") -> None:
    on_terminal = sys.stderr.isatty()
    stamp: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if on_terminal else "iso", utc=not on_terminal),
        # Tracebacks are rendered here, without local variables, which may hold secrets.
        structlog.processors.format_exc_info,
    ]
    # repr() keeps a payload's escape codes and line breaks from reaching the terminal as such.
    render: Processor = (
        structlog.dev.ConsoleRenderer(
            repr_native_str=True,
            sort_keys=False,
            exception_formatter=structlog.dev.plain_traceback,
        )
        if on_terminal
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[*stamp, render],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        # Looked up at each line, since a progress display replaces sys.stderr while it runs.
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
    libraries = logging.StreamHandler()
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=stamp)
    )
    logging.basicConfig(handlers=[libraries], level=logging.WARNING, force=True)
