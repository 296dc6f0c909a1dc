"""The entry point: parses the call, then imports only the command that it names."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from tvopt_stream.errors import Failure
from tvopt_stream.hints import did_you_mean

# Each is a module here, with `add_arguments(parser)` and `execute(arguments) -> int`.
COMMANDS = {
    "run": "run the daemon",
    "replay": "run a file through the same engine, and print the predictions",
    "backtest": "run a file in closed loop, and say what the config would have saved",
    "check": "validate a config, and say what it would subscribe to and publish",
    "init": "write a working config from a sample file or a live topic",
    "examples": "list the example configs, or write one to the current folder",
    "demo": "run a broker, simulators and the daemon in one, on loopback",
    "simulate": "run one simulator, to a broker or to stdout",
    "state": "list, export or reset the stored state of keys",
    "schema": "print the JSON Schema of the config or of a message",
    "cluster": "try a local cluster, or move a single node's state into one",
}
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    """Names the nearest valid spelling of a mistyped command or flag."""

    words: Sequence[str] = ()
    known: Sequence[str] = ()

    def error(self, message: str) -> NoReturn:
        for word in self.words:
            if word not in self.known and word in message:
                message += did_you_mean(word.partition("=")[0], self.known)
        super().error(message)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"tvopt-stream {version('tvopt-stream')}")
        parser.exit()


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # it is the process's program
        words = sys.argv[1:]
        # Ticks make no cycles. Collections at the start and the exit took a third of a short run.
        gc.set_threshold(20_000, 20, 100)
        atexit.register(gc.freeze)
    # Threads only slow BLAS down on arrays this small, and their number changes its rounding.
    if not any(variable in os.environ for variable in BLAS_THREADS):
        os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    try:
        arguments = _parser(words).parse_args(words)
        exit_code: int = arguments.execute(arguments)
    except Failure as failure:
        print(f"tvopt-stream: {failure}", file=sys.stderr)
        return failure.exit_code
    except KeyboardInterrupt:
        return 0
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python's last flush must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return exit_code


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tvopt-stream",
        description="Track the optimum of a problem that keeps moving.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    parser.words, parser.known = words[:1], [*COMMANDS, "--version", "--help"]
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:
            module = import_module(f"tvopt_stream.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
            parser.words = [word for word in words if word.startswith("-")]
            parser.known = [
                word
                for word in command.format_usage().replace("[", " ").replace("]", " ").split()
                if word.startswith("--")
            ]
    return parser
