"""From the `[mqtt]` table to the arguments of an `aiomqtt.Client`."""

import socket
import ssl
from typing import Any, NoReturn

import aiomqtt

from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.errors import ConfigError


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
        "tls_context": _tls_context(config) if address.tls else None,
        # With Nagle's algorithm a QoS 1 round trip takes 40 ms instead of half a millisecond.
        "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    }


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise ConfigError(f"mqtt.ca_file: cannot load {config.ca_file}: {error.strerror}") from None
    if config.cert_file is not None:
        try:
            context.load_cert_chain(config.cert_file, config.key_file, _refuse_encrypted_key)
        except OSError as error:
            raise ConfigError(
                f"mqtt.cert_file: cannot load {config.cert_file} with the key in "
                f"{config.key_file or config.cert_file}: {error.strerror}"
            ) from None
    return context


def _refuse_encrypted_key() -> NoReturn:
    # OpenSSL would otherwise wait for a pass phrase on the terminal.
    raise ConfigError("mqtt.key_file: the key is encrypted; give an unencrypted one")
