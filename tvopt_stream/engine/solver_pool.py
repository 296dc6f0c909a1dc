"""Child processes for large solves. There a solver holds no lock of ours, and can be ended."""

import contextlib
import pickle
import threading
from collections.abc import Callable, Iterator
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from tvopt_stream import interrupts
from tvopt_stream.engine.child import Ask, Child


@contextlib.contextmanager
def solver_pool() -> Iterator[None]:
    """Within it, `interrupts.solve` uses one child for each large solve that is under way."""
    idle: SimpleQueue[Child] = SimpleQueue()
    interrupts.elsewhere = partial(_in_a_child, idle)
    try:
        yield
    finally:
        interrupts.elsewhere = None
        while not idle.empty():
            idle.get().close()


def _in_a_child(idle: SimpleQueue[Child], call: Callable[[], Any]) -> Any:
    """A call that fails there is made again here, so that no answer depends on the child."""
    # The event loop takes only ticks that are known to be quick, and must wait for no child.
    if threading.current_thread() is not threading.main_thread():
        with (
            contextlib.suppress(OSError, EOFError, pickle.UnpicklingError),
            contextlib.ExitStack() as on_failure,
        ):
            try:
                child = idle.get_nowait()
            except Empty:
                child = Child(_make_calls)
            on_failure.callback(child.close)
            result = child.ask(call)
            on_failure.pop_all()
            idle.put(child)
            return result
    with interrupts.interruptible():
        return call()


def _make_calls(call: Callable[[], Any], reply: Ask) -> None:
    with contextlib.suppress(Exception):
        while True:
            call = reply(call())
