"""Publishing to a broker in real time."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Any

import aiomqtt

from tvopt_simulators.fleet import Message


async def publish(
    messages: Iterable[Message], client_options: Mapping[str, Any], qos: int = 1
) -> None:
    """Send each message once the clock reaches its Unix time stamp.

    No stamp is ever ahead of the clock, so a later run's frames are never late for a daemon
    that remembers this one. Raises `aiomqtt.MqttError` if the broker refuses or goes away.
    """
    task = asyncio.current_task()
    async with AsyncExitStack() as stack:
        opening = asyncio.create_task(stack.enter_async_context(aiomqtt.Client(**client_options)))
        try:
            client = await asyncio.shield(opening)
        except asyncio.CancelledError:
            # Cancelled halfway, aiomqtt leaves a socket open whose callback later raises.
            await asyncio.wait([opening], timeout=1)
            raise
        for message in messages:
            await asyncio.sleep(message.t - time.time())
            await client.publish(message.topic, message.payload, qos)
            # On Python 3.11, publish() swallows a cancellation that lands just as it completes.
            if task is not None and task.cancelling():
                raise asyncio.CancelledError
