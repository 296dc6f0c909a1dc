"""`tvopt-stream cluster`"""

import argparse
import signal
from pathlib import Path

from tvopt_stream.cli.common import add_duration

MOST_LOCAL_WORKERS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)

    def add(
        name: str, summary: str, config: str, nargs: str | None = None
    ) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("config", type=Path, metavar="CONFIG", nargs=nargs, help=config)
        return command

    local = add(
        "local",
        "run NATS and several workers on loopback, and keep nothing afterwards",
        "the workers' config (default: a broker and simulated sensors of its own)",
        nargs="?",
    )
    local.add_argument(
        "--workers",
        type=int,
        choices=range(MOST_LOCAL_WORKERS + 1),
        default=3,
        metavar="N",
        help="how many workers to start (default: 3)",
    )
    local.add_argument(
        "--servers", type=int, choices=(1, 3), default=1, help="how many NATS servers (default: 1)"
    )
    add_duration(local)
    of_workers = "the workers' config, with its [cluster] table"
    add("status", "list the running workers, and what each holds", of_workers)
    move = add("import", "move a stopped single node's state into a stopped cluster", of_workers)
    move.add_argument(
        "file", type=Path, metavar="FILE", nargs="?", help="its state file (default: state.path)"
    )
    move.add_argument(
        "--replace", action="store_true", help="delete what the cluster has of the same streams"
    )
    copy = add("export", "copy the cluster's saved state into a new state file", of_workers)
    copy.add_argument("file", type=Path, metavar="FILE", help="the state file to make")


def execute(arguments: argparse.Namespace) -> int:
    # Until the event loop takes the signals over, SIGTERM ends the command as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    import asyncio

    from tvopt_stream.monitor.logs import configure_logs
    from tvopt_stream.store.jetstream.options import require_extra

    require_extra()
    configure_logs("error")

    from tvopt_stream.cli.cluster import admin, local

    if arguments.action == "local":
        asyncio.run(
            local.run(arguments.config, arguments.workers, arguments.servers, arguments.duration)
        )
    else:
        asyncio.run(admin.run(arguments))
    return 0
