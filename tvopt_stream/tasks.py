"""Small patterns of waiting."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from tvopt_stream.interrupts import interrupt

T = TypeVar("T")


async def wait_event(seconds: float, event: asyncio.Event) -> bool:
    """Whether the event is set in that time."""
    try:
        async with asyncio.timeout(seconds):
            await event.wait()
    except TimeoutError:
        return False
    return True


def on_signals(action: Callable[[], object], *names: str) -> None:
    """Have the running loop call `action` at each of these signals that the system has."""
    loop = asyncio.get_running_loop()
    for name in names:
        if number := getattr(signal, name, None):
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(action))


async def in_thread(work: Callable[[], T]) -> T:
    """Like `asyncio.to_thread`, but work that is given up on is interrupted, and delays no exit."""
    done: Future[T] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    thread = threading.Thread(target=run, name="tvopt-job", daemon=True)
    thread.start()
    try:
        return await asyncio.wrap_future(done)
    finally:
        interrupt(thread)


def is_work_left() -> bool:
    """Whether a job or a tick that was given up on still runs in its thread."""
    ours = [it for it in threading.enumerate() if it.daemon and it.name.startswith("tvopt-")]
    for thread in ours:
        thread.join(0.1)
    return any(thread.is_alive() for thread in ours)


async def run_with_helpers(main: Coroutine[Any, Any, T], *others: Coroutine[Any, Any, object]) -> T:
    """Run until `main` ends. If any task fails they all stop, and its error is raised."""
    try:
        async with asyncio.TaskGroup() as tasks:
            helpers = [tasks.create_task(other) for other in others]
            result = await main
            for helper in helpers:
                helper.cancel()
    except ExceptionGroup as group:
        first: Exception = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
    else:
        return result
    raise first


async def run_until(event: asyncio.Event, job: Coroutine[Any, Any, None]) -> bool:
    """Run a job, but give it up once the event is set; whether it was finished."""
    task, waiting = asyncio.create_task(job), asyncio.create_task(event.wait())
    try:
        await asyncio.wait([task, waiting], return_when=asyncio.FIRST_COMPLETED)
    finally:
        waiting.cancel()
        # Some libraries swallow a cancellation.
        while task.cancel():
            await asyncio.wait([task], timeout=0.1)
    if task.cancelled():
        return False
    task.result()
    return True
