"""From the `[mqtt]` table to a TLS context, and to the arguments of an `aiomqtt.Client`.

The daemon has its own `Connection`. aiomqtt serves the commands that only publish or listen.
"""

import socket
import ssl
from typing import Any

from aiomqtt import ProtocolVersion

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.mqtt import properties  # noqa: F401  (it mends paho, on which aiomqtt runs)
from tvopt_stream.tls import tls_context


def broker_tls(config: MqttConfig) -> ssl.SSLContext | None:
    """Reads the certificate files, so a rotated one is used at the next connection."""
    if not config.address.tls:
        return None
    context = tls_context(config, "mqtt")
    if config.alpn is not None:
        context.set_alpn_protocols([config.alpn])
    return context


def client_options(config: MqttConfig) -> dict[str, Any]:
    address = config.address
    username, password = config.credentials()
    path = f"{address.path}?{address.query}" if address.query else address.path
    return {
        "hostname": address.host,
        "port": address.port,
        "username": username,
        "password": password,
        "protocol": ProtocolVersion.V5 if config.protocol == "5" else ProtocolVersion.V311,
        "keepalive": config.keepalive,
        "transport": "websockets" if address.websockets else "tcp",
        "websocket_path": path if address.websockets else None,
        "tls_context": broker_tls(config),
        # With Nagle's algorithm a QoS 1 round trip takes 40 ms instead of half a millisecond.
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    }
