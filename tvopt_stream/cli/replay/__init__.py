"""`tvopt-stream replay CONFIG FILE`: a file through the daemon's engine."""

import argparse
import signal
from pathlib import Path

from tvopt_stream.cli.common import add_encoding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Predictions go to stdout as JSON Lines, and a summary to stderr."
    parser.add_argument("config", metavar="CONFIG", type=Path, help="the config file")
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table, JSON Lines or a `mosquitto_sub -F %%j` recording, plain or gzipped; "
        "- is stdin",
    )
    parser.add_argument("--stream", metavar="NAME", help="which stream, if the config has several")
    parser.add_argument("--plot", metavar="OUT.png", type=Path, help="also draw the run")
    add_encoding(parser)


def execute(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from tvopt_stream.cli.replay.session import replay

    return replay(arguments)
