"""From the `[mqtt]` table to the arguments of an `aiomqtt.Client`."""

import socket
from typing import Any

import aiomqtt

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.tls import tls_context


def client_options(config: MqttConfig) -> dict[str, Any]:
    """Reads the password and certificate files, so a rotated one is used at the next connection."""
    address = config.address
    username, password = config.credentials()
    versions = aiomqtt.ProtocolVersion
    return {
        "hostname": address.host,
        "port": address.port,
        "username": username,
        "password": password,
        "protocol": versions.V5 if config.protocol == "5" else versions.V311,
        "keepalive": config.keepalive,
        "transport": "websockets" if address.websockets else "tcp",
        "websocket_path": address.path if address.websockets else None,
        "tls_context": tls_context(config, "mqtt") if address.tls else None,
        # With Nagle's algorithm a QoS 1 round trip takes 40 ms instead of half a millisecond.
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    }
