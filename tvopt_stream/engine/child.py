"""A child process that runs one function of this package, and exchanges pickles with its parent."""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import IO, Any

from tvopt_stream.interrupts import interruptible

LOOK_SECONDS = 0.002

Ask = Callable[[object], Any]
"""Sends a value to the other process, and gives the next value that it sends."""

_START = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as c; c.serve(*sys.argv[1:3])"


class Child:
    """`work` runs in the child. It gets the first request, and an `Ask` to reply with."""

    def __init__(self, work: Callable[[Any, Ask], None]) -> None:
        command = [sys.executable, "-c", _START, work.__module__, work.__name__, *sys.path]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.pid = self._process.pid

    def ask(self, request: object, watch: Callable[[], None] | None = None) -> Any:
        """Raises OSError or EOFError if the child ends. On Linux, `watch` is called meanwhile."""
        process = self._process
        assert process.stdin and process.stdout
        with interruptible(process.kill):
            _send(request, process.stdin)
            if watch is not None and sys.platform == "linux":
                while not select.select([process.stdout], [], [], LOOK_SECONDS)[0]:
                    watch()
            return pickle.load(process.stdout)

    def close(self, wait: float = 0.0) -> int:
        """End it, and return its exit code."""
        with contextlib.suppress(OSError), self._process as process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(wait)
            process.kill()
        return self._process.wait()


def serve(module: str, name: str) -> None:
    """The child's side. It ends with its parent."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGINT)):
        signal.signal(number, signal.SIG_IGN)  # meant for the parent
    threading.Thread(target=_end_with_parent, args=[os.getppid()], daemon=True).start()
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # whatever a user's code prints

    def ask(value: object) -> Any:
        _send(value, replies)
        return pickle.load(requests)

    with contextlib.suppress(EOFError, BrokenPipeError):
        getattr(import_module(module), name)(pickle.load(requests), ask)


def _send(value: object, to: IO[bytes]) -> None:
    pickle.dump(value, to)
    to.flush()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)
