"""Trying a message in a child process, to learn whether it ends the process that works on it.

A crash alone proves nothing against the message under way: `kill -9` looks just the same.
"""

import contextlib
import signal
from time import perf_counter
from typing import Any

import structlog

from tvopt_stream import memory
from tvopt_stream.engine.child import Ask, Child
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message
from tvopt_stream.kinds.base import stream_models

ATTEMPTS = 2
"""Someone may have killed the first child."""
ROOM_SHARE = 0.9
"""Of the parent's free memory, so that whatever the child survives, the parent does too."""
LEAST_TO_BLAME = 128 * 2**20
"""Less growth than this may be the child's own imports, and so proves nothing."""


class Trial:
    """Runs one child for as many messages as need a trial. The engine itself is not changed."""

    def __init__(self, engine: StreamEngine) -> None:
        self._engine = engine
        self._child: Child | None = None
        self._possible = True
        self._room = 0

    def cause_of_death(self, message: Message) -> str | None:
        """How the message ends a process, or None if it does not."""
        cause = None
        for _ in range(ATTEMPTS):
            if not self._start() or (cause := self._attempt(message)) is None:
                return None
        return cause

    def close(self, wait: float = 0.05) -> int:
        """End the child, if there is one, and return its exit code."""
        child, self._child = self._child, None
        return 0 if child is None else child.close(wait)

    def _start(self) -> bool:
        if self._child is None and self._possible:
            engine, used = self._engine, memory.usage()
            self._room = room = int(ROOM_SHARE * (memory.available(used) - used.resident))
            try:
                self._child = Child(_try_messages)
                self._ask((engine.name, engine.config, engine.limits, engine.owns, room))
            except Exception as error:  # no fault of the message
                self.close()
                self._possible = False
                structlog.get_logger().warning("cannot try messages apart", cause=repr(error))
        return self._possible

    def _attempt(self, message: Message) -> str | None:
        assert self._child is not None
        before = memory.usage(self._child.pid).resident
        try:
            reply = self._ask(message)
            while isinstance(reply, str):
                self._engine.stats.at_work = reply, perf_counter()
                reply = self._ask(self._state_of(reply))
        except MemoryError:
            grown = memory.usage(self._child.pid).resident - before
            self.close(wait=0.0)
            return "out of memory" if grown > LEAST_TO_BLAME else None
        except (OSError, EOFError):
            code = self.close()
            return f"exit code {code}" if code >= 0 else signal.strsignal(-code)
        finally:
            self._engine.stats.at_work = None
        return "out of memory" if reply else None

    def _state_of(self, key: str) -> bytes | None:
        with contextlib.suppress(Exception):  # a `python` problem's own state can be anything
            return self._engine.keys.state_of(key)
        return None

    def _ask(self, request: object) -> Any:
        """Raises MemoryError if the child outgrows the room, before the kernel kills us both."""
        child = self._child
        assert child is not None

        def watch() -> None:
            if memory.usage(child.pid).resident > self._room:
                raise MemoryError

        return child.ask(request, watch)


def _try_messages(stream: Any, ask: Ask) -> None:
    """The child. It asks for keys by name, and says of each message whether memory ran out."""
    name, config, limits, owns, room = stream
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
