"""A plain paho client that stands for the user's devices and programs."""

import json
import socket
import threading

import paho.mqtt.client as paho

from tests.support.system import wait_until


class Probe:
    """Keeps all that it hears on `topics`, and subscribes again when it reconnects."""

    def __init__(self, port, *topics, credentials=None, client_id="", persistent=False):
        self.messages = []
        self.ready = threading.Event()
        self._topics = topics
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, clean_session=not persistent
        )
        if credentials:
            self.client.username_pw_set(*credentials)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_connect = self._on_connect
        self.client.on_disconnect = lambda *_: self.ready.clear()
        self.client.on_subscribe = lambda *_: self.ready.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self.ready.set()

    def publish(self, topic, payload, qos=1, retain=False):
        """Text and bytes go as they are, and anything else as JSON."""
        if not isinstance(payload, str | bytes):
            payload = json.dumps(payload)
        return self.client.publish(topic, payload, qos, retain)

    def publish_all(self, topic, payloads, qos=1):
        """Returns once the broker has them all."""
        sent = [self.publish(topic, payload, qos) for payload in payloads]
        sent[-1].wait_for_publish(60)

    def predictions(self, count=0, timeout=60):
        """Every payload heard, parsed, once there are at least `count`."""
        wait_until(
            lambda: len(self.messages) >= count,
            timeout,
            lambda: f"heard {len(self.messages)} of {count} messages",
        )
        return [json.loads(message.payload) for message in list(self.messages)]

    def __enter__(self):
        self.client.loop_start()
        assert self.ready.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
