"""When a stream takes a checkpoint, and when it lets idle keys go."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from tvopt_stream.engine.runner import Runner

INTERVAL = 0.5
LONGEST_WAIT = 60.0
MOST_BYTES = 32 * 2**20
LEAST_WORK = 1.0
WORK_A_KEY = 0.002
"""Seconds of ticks that pay for one key's snapshot, which costs about a twentieth of that."""
KEYS_SWEPT_A_SECOND = 1000


async def keep_up(
    runner: Runner, checkpoint: Callable[[], Awaitable[None]], bytes_logged: Callable[[], int]
) -> None:
    """Keep the log short enough to replay in seconds, at a small share of the ticks' own cost."""
    engine = runner.engine
    taken = swept = time.monotonic()
    position, worked, logged = runner.processed, runner.seconds_worked, bytes_logged()
    while True:
        await asyncio.sleep(INTERVAL)
        now = time.monotonic()
        idle_keys_wait = False
        if now - swept >= len(engine.keys.resident) / KEYS_SWEPT_A_SECOND:
            swept = now
            idle_keys_wait = await runner.between_ticks(lambda: engine.evict_idle(time.time()))
        if runner.processed > position and (
            idle_keys_wait
            or now - taken > LONGEST_WAIT
            or bytes_logged() - logged > MOST_BYTES
            or runner.seconds_worked - worked
            > max(LEAST_WORK, WORK_A_KEY * len(engine.keys.changed))
        ):
            taken, position = now, runner.processed
            worked, logged = runner.seconds_worked, bytes_logged()
            await checkpoint()
