"""The baselines: clients that parse each frame and publish it again, and do nothing else."""

import asyncio
import json
import socket
import sys

import aiomqtt
import paho.mqtt.client as paho

NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
ANSWERS = "tvopt/echo/default/prediction"


def paho_echo(port, topic):
    def on_message(client, _, message):
        client.publish(ANSWERS, json.dumps(json.loads(message.payload)), qos=1)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)
    client.on_message = on_message
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(*NO_DELAY)
    client.subscribe(topic, qos=1)
    client.loop_forever()


async def aiomqtt_echo(port, topic):
    async with aiomqtt.Client("127.0.0.1", port, socket_options=[NO_DELAY]) as client:
        await client.subscribe(topic, qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            await client.publish(ANSWERS, json.dumps(json.loads(message.payload)), qos=1)


if __name__ == "__main__":
    library, port, topic = sys.argv[1:]
    if library == "paho":
        paho_echo(int(port), topic)
    else:
        asyncio.run(aiomqtt_echo(int(port), topic))
