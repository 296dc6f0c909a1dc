"""`tvopt-stream replay CONFIG FILE`: a file through the daemon's engine."""

import argparse
import signal
from pathlib import Path

from tvopt_stream.cli.common import add_file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Predictions go to stdout as JSON Lines, and a summary to stderr."
    parser.add_argument("config", metavar="CONFIG", type=Path, help="the config file")
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table (text, a workbook or Parquet), JSON Lines or a `mosquitto_sub -F %%j` "
        "recording, plain or gzipped; - is stdin",
    )
    parser.add_argument("--stream", metavar="NAME", help="which stream, if the config has several")
    parser.add_argument("--plot", metavar="OUT.png", type=Path, help="also draw the run")
    parser.add_argument(
        "--order",
        choices=("auto", "file", "time"),
        default="auto",
        help="of the rows (default: as in the file, unless it is newest first or grouped)",
    )
    add_file_options(parser)
    parser.add_argument(
        "--save-state", action="store_true", help="store what was learnt, for `run` to start from"
    )
    parser.add_argument(
        "--key", metavar="NAME", help="the key to save it as: the wildcard levels of the live topic"
    )


def execute(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from tvopt_stream.cli.replay.session import replay

    return replay(arguments)
