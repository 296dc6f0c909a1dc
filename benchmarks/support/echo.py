"""The baselines: clients that publish each frame again, and do nothing else.

Those on paho and aiomqtt parse the JSON. The one on a bare socket parses nothing, and so shows the
rate of the broker itself.
"""

import asyncio
import json
import socket
import sys

import aiomqtt
import paho.mqtt.client as paho

from benchmarks.support.load import subscribed_socket

NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
ANSWERS = "tvopt/echo/default/prediction"
PUBACK = b"\x40\x02"


def socket_echo(port, topic):
    """For packets of 128 to 16,383 bytes. Each answer reuses the packet id of its frame."""
    link, data = subscribed_socket(port, topic), b""
    answers = len(ANSWERS).to_bytes(2) + ANSWERS.encode()
    print("ready", flush=True)
    while received := link.recv(2**16):
        data, at, replies = data + received, 0, []
        while at + 4 <= len(data):
            if data[at] == PUBACK[0]:
                at += 4
                continue
            end = at + 3 + (data[at + 1] & 127 | data[at + 2] << 7)
            if end > len(data):
                break
            rest = data[at + 5 + data[at + 4] : end]  # the packet id and the payload
            size = len(answers) + len(rest)
            replies += PUBACK, rest[:2], bytes((0x32, size & 127 | 128, size >> 7)), answers, rest
            at = end
        data = data[at:]
        link.sendall(b"".join(replies))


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
    if library == "socket":
        socket_echo(int(port), topic)
    elif library == "paho":
        paho_echo(int(port), topic)
    else:
        asyncio.run(aiomqtt_echo(int(port), topic))
