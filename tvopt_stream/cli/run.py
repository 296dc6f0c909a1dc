"""`tvopt-stream run`"""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the TOML config file")
    parser.add_argument(
        "--log-level",
        choices=("debug", "info", "warning", "error"),
        default="info",
        help="the least severe level to log (default: info)",
    )


def execute(arguments: argparse.Namespace) -> int:
    # A signal that comes during the imports ends the start in good order, too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from tvopt_stream.cli.daemon import serve
    from tvopt_stream.config.load import load_config
    from tvopt_stream.config.root import Config
    from tvopt_stream.engine.stats import DaemonStats
    from tvopt_stream.monitor.logs import configure_logs
    from tvopt_stream.tasks import is_work_left, on_signals

    configure_logs(arguments.log_level)
    config = load_config(arguments.config)

    async def run() -> None:
        stop = asyncio.Event()
        reloads: asyncio.Queue[Callable[[], Config]] = asyncio.Queue()
        on_signals(stop.set, "SIGINT", "SIGTERM")
        on_signals(lambda: reloads.put_nowait(lambda: load_config(arguments.config)), "SIGHUP")
        await serve(config, stop=stop, stats=DaemonStats(), reloads=reloads)

    _tune_interpreter()
    if sys.platform == "win32":
        new_loop = asyncio.SelectorEventLoop  # the default there cannot watch a socket
    else:
        from uvloop import new_event_loop as new_loop
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(run())
    if is_work_left():
        # All is saved. An orderly exit would unload a solver's library under it, and abort.
        sys.stderr.flush()
        os._exit(0)
    return 0


def _tune_interpreter() -> None:
    # The loop gives up the GIL at each system call; a busy thread then keeps it for this long.
    sys.setswitchinterval(0.0005)
    gc.freeze()  # a full collection over all that was imported would stall the ticks
