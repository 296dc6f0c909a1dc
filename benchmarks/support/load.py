"""A load generator on a bare socket: on two cores, paho would be the bottleneck of every run."""

import itertools
import socket
import time

from tvopt_stream.mqtt.packets import PacketReader, Traffic, puback_packet, publish_packet


def subscribed_socket(port, topic):
    link = socket.create_connection(("127.0.0.1", port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connect = b"\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
    subscribe = b"\x00\x01" + len(topic).to_bytes(2) + topic.encode() + b"\x01"
    for kind, body in ((0x10, connect), (0x82, subscribe)):
        link.sendall(bytes((kind, len(body))) + body)
        link.recv(16)
    return link


class Load:
    """Publishes at QoS 1, and counts the messages that come back on `answers`."""

    def __init__(self, port, answers):
        self._socket = subscribed_socket(port, answers)
        self._socket.settimeout(120)
        self._reader = PacketReader(v5=False, payload_limit=2**28)
        self._ids = itertools.cycle(range(2, 65536))

    def flood(self, messages, window=200):
        """Seconds to send (topic, payload, is answered)s, with `window` answers outstanding."""
        messages, owed = iter(messages), 0
        started = time.perf_counter()
        while (batch := list(itertools.islice(messages, max(window - owed, 0)))) or owed:
            owed += self._send(batch)
            if owed:
                owed -= self._receive()
        return time.perf_counter() - started

    def paced(self, messages, period):
        """Each message's seconds until its answer."""
        latencies, due = [], time.perf_counter()
        for message in messages:
            due += period
            time.sleep(max(due - time.perf_counter(), 0))
            sent = time.perf_counter()
            self._send([message])
            while not self._receive():
                pass
            latencies.append(self._heard - sent)
        return latencies

    def _send(self, batch):
        packets = [
            publish_packet(topic, payload, next(self._ids), False, False)
            for topic, payload, _ in batch
        ]
        self._socket.sendall(b"".join(packets))
        return sum(is_answered for *_, is_answered in batch)

    def _receive(self):
        data, traffic = self._socket.recv(2**18), Traffic()
        self._heard = time.perf_counter()
        if not data:
            raise ConnectionError("the broker closed the connection")
        self._reader.read(data, traffic)
        acks = [puback_packet(each.packet_id) for each in traffic.deliveries if each.packet_id]
        self._socket.sendall(b"".join(acks))
        return len(traffic.deliveries)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()
