"""`demo`: the embedded broker, simulators and the daemon in one process, on loopback."""

import argparse
import signal

from tvopt_stream.cli.common import add_duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_duration(parser)


def execute(arguments: argparse.Namespace) -> int:
    # Until the event loop takes the signals over, SIGTERM ends the start-up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from tvopt_stream.cli.demo_run import run_demo

    run_demo(arguments.duration)
    return 0
