"""A few seconds of a live topic."""

import asyncio
import contextlib
import sys
import time

import aiomqtt

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.message import Message
from tvopt_stream.mqtt.options import client_options


def listen(broker: MqttConfig, topic: str, seconds: float, most: int) -> list[Message]:
    try:
        messages = asyncio.run(_listen(broker, topic, seconds, most))
    except aiomqtt.MqttError as error:
        raise Failure(f"cannot listen at {broker.address}: {error}") from None
    if not messages:
        raise Failure(f"nothing came on {topic} in {seconds:g} s; check it, or raise --seconds")
    return messages


async def _listen(broker: MqttConfig, topic: str, seconds: float, most: int) -> list[Message]:
    messages = []
    async with aiomqtt.Client(
        **client_options(broker), max_queued_incoming_messages=most
    ) as client:
        [granted] = await client.subscribe(topic)
        if (granted if isinstance(granted, int) else granted.value) >= 0x80:
            raise Failure(f"{broker.address} refused the subscription to {topic}")
        print(f"Listening to {topic} at {broker.address} for {seconds:g} s", file=sys.stderr)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for heard in client.messages:
                    messages.append(
                        Message(str(heard.topic), heard.payload, time.time(), heard.retain)
                    )
                    if len(messages) == most:
                        break
    return messages
