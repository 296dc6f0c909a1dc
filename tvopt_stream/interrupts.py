"""Long solves: they hold up no other thread, and end once nobody waits for their answer."""

import atexit
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

EXIT_SECONDS = 5.0
"""How long the process waits for solvers to return. HiGHS usually needs under 0.2 s."""

elsewhere: Callable[[Callable[[], Any]], Any] | None = None
"""Makes a call in another process. Only the daemon has one."""

_changed = threading.Condition()
_solving: dict[threading.Thread, Callable[[], object]] = {}
_INTERRUPTED = "tvopt_interrupted"


class Interrupted(BaseException):
    """It is no Exception, so that no tick takes it for a fault of its frame."""


def interrupt(thread: threading.Thread) -> None:
    """The thread's present solve, and every later one, raises Interrupted."""
    with _changed:
        setattr(thread, _INTERRUPTED, True)
        if thread in _solving:
            _solving[thread]()


def is_interrupted() -> bool:
    """Of the calling thread."""
    return hasattr(threading.current_thread(), _INTERRUPTED)


@contextmanager
def interruptible(cancel: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Around a solver's call. Another thread may call `cancel`, to make it return early."""
    thread = threading.current_thread()
    with _changed:
        if is_interrupted():
            raise Interrupted
        _solving[thread] = cancel
    try:
        yield
    finally:
        with _changed:
            del _solving[thread]
            _changed.notify_all()
        if is_interrupted():
            raise Interrupted


def solve(call: Callable[[], T], *, is_large: bool) -> T:
    """For a solver that holds the GIL, or cannot be cancelled. `call` must be fit for pickle."""
    if is_large and elsewhere is not None:
        result: T = elsewhere(call)
        return result
    with interruptible():
        return call()


@atexit.register
def _leave_the_solvers() -> None:
    """A thread that is still in a solver's C++ code when Python ends makes the process abort."""
    with _changed:
        for thread in _solving:
            interrupt(thread)
        _changed.wait_for(lambda: not _solving, EXIT_SECONDS)
