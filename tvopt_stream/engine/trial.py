"""Trying a message in a child process, to learn whether it ends the process that works on it.

A crash alone proves nothing against the message under way: `kill -9` looks just the same.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import structlog

from tvopt_stream.engine import memory
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message
from tvopt_stream.kinds.base import stream_models

ATTEMPTS = 2
"""Someone may have killed the first child."""
ROOM_SHARE = 0.9
"""Of the parent's free memory, so that whatever the child survives, the parent does too."""

_CHILD = "import sys; sys.path[:] = sys.argv[1:]; import tvopt_stream.engine.trial as t; t.serve()"


class Trial:
    """Runs one child for as many messages as need a trial. The engine itself is not changed."""

    def __init__(self, engine: StreamEngine) -> None:
        self._engine = engine
        self._child: subprocess.Popen[bytes] | None = None
        self._possible = True

    def cause_of_death(self, message: Message) -> str | None:
        """How the message ends a process, or None if it does not."""
        cause = None
        for _ in range(ATTEMPTS):
            if not self._start() or (cause := self._attempt(message)) is None:
                return None
        return cause

    def close(self) -> int:
        """End the child, if there is one, and return its exit code."""
        child, self._child = self._child, None
        if child is None:
            return 0
        with contextlib.suppress(OSError), child:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(0.05)
            child.kill()
        return child.wait()

    def _start(self) -> bool:
        if self._child is None and self._possible:
            engine, used = self._engine, memory.usage()
            room = int(ROOM_SHARE * (memory.available(used) - used.resident))
            try:
                self._child = subprocess.Popen(
                    [sys.executable, "-c", _CHILD, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
                self._ask((engine.name, engine.config, engine.limits, engine.owns, room))
            except Exception as error:  # no fault of the message
                self.close()
                self._possible = False
                structlog.get_logger().warning("cannot try messages apart", cause=repr(error))
        return self._possible

    def _attempt(self, message: Message) -> str | None:
        try:
            reply = self._ask(message)
            while isinstance(reply, str):
                reply = self._ask(self._state_of(reply))
        except (OSError, EOFError):
            code = self.close()
            return f"exit code {code}" if code >= 0 else signal.strsignal(-code)
        return "out of memory" if reply else None

    def _state_of(self, key: str) -> bytes | None:
        with contextlib.suppress(Exception):  # a `python` problem's own state can be anything
            return self._engine.keys.state_of(key)
        return None

    def _ask(self, request: object) -> Any:
        assert self._child and self._child.stdin and self._child.stdout
        return _exchange(request, self._child.stdin, self._child.stdout)


def _exchange(value: object, to: IO[bytes], back: IO[bytes]) -> Any:
    pickle.dump(value, to)
    to.flush()
    return pickle.load(back)


def serve() -> None:
    """The child. It asks for keys by name, and says of each message whether memory ran out."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGINT)):
        signal.signal(number, signal.SIG_IGN)  # meant for the parent
    threading.Thread(target=_end_with_parent, args=[os.getppid()], daemon=True).start()
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # whatever a user's code prints
    ask: Callable[[object], Any] = lambda value: _exchange(value, replies, requests)  # noqa: E731
    with contextlib.suppress(EOFError, BrokenPipeError):
        name, config, limits, owns, room = pickle.load(requests)
        models = stream_models(name, config, limits)
        memory.limit_growth(room)
        ran_out = False
        while True:
            message = ask(ran_out)
            engine = StreamEngine(
                name, config, limits, models=models, load_snapshot=ask, owns=owns, quiet=True
            )
            engine.process(message)
            ran_out = any("MemoryError" in each.cause for each in engine.stats.recent_rejections)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)
