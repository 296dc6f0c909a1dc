"""The bundled broker (rumqttd, through iotcore), in a child process that ends with this one."""

import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import orjson
import structlog

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.mqtt import BrokerAddress, MqttConfig
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.mqtt.packets import LARGEST_PACKET

_SCRIPT = Path(__file__).with_name("embedded_process.py")
_SEGMENTS = 16
_RESTART_PAUSE = 1.0

log = structlog.get_logger()


@contextmanager
def embedded_broker(config: MqttConfig, limits: Limits) -> Iterator[None]:
    """Listen at `config.url` until the block ends; a broker that dies is started again."""
    host = _free_host(config.address)
    users = _users(config)
    if not users and not ip_address(host).is_loopback:
        log.warning(
            "the embedded broker lets in anyone who can reach it; set mqtt.username and a password",
            url=str(config.address),
        )
    broker = _Supervisor(config.address, _settings(config, limits, host, users))
    try:
        yield
    finally:
        broker.stop()


def _free_host(address: BrokerAddress) -> str:
    """The IP address to bind, once it is known that it can be."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, _, _, _, where = min(found, key=lambda entry: entry[0])  # IPv4 first
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
            trial.bind(where)
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not a host name"
        raise Failure(
            f"cannot start the embedded broker at {address}: {cause}; set mqtt.url to a free "
            "port of this machine, or mqtt.embedded = false to use a broker that runs there"
        ) from None
    return str(where[0])


def _users(config: MqttConfig) -> dict[str, str]:
    username, password = config.credentials()
    if not username:
        return {}
    if not password:
        raise ConfigError(
            "mqtt.username: the embedded broker cannot check a user name without a password; "
            "set mqtt.password, or leave the user name out"
        )
    return {username: password}


def _settings(
    config: MqttConfig, limits: Limits, host: str, users: dict[str, str]
) -> dict[str, Any]:
    """rumqttd's config. With no console or metrics table, it opens this one port."""
    listener = {
        "name": "mqtt",
        "listen": f"{f'[{host}]' if ':' in host else host}:{config.address.port}",
        "next_connection_delay_ms": 0,
        "connections": {
            "connection_timeout_ms": 10_000,
            # The daemon refuses an oversized payload and counts it; the broker could only hang up.
            "max_payload_size": min(4 * limits.payload_bytes + 2**26, LARGEST_PACKET),
            "max_inflight_count": 100,
            "dynamic_filters": True,
            **({"auth": users} if users else {}),
        },
    }
    return {
        "id": 0,
        "router": {
            "max_connections": 10_000,
            "max_outgoing_packet_count": 200,
            # Each topic filter keeps its latest traffic, read or not, for slow or absent clients.
            # A small message costs several times its size, so the log gets a quarter of the limit.
            "max_segment_size": max(limits.queue_bytes // 4 // _SEGMENTS, 2**16),
            "max_segment_count": _SEGMENTS,
        },
        "v5" if config.protocol == "5" else "v4": {"mqtt": listener},
    }


class _Supervisor:
    def __init__(self, address: BrokerAddress, settings: dict[str, Any]) -> None:
        self._address = address
        self._settings = settings
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._process = self._start()
        self._watcher = threading.Thread(target=self._watch, name="broker", daemon=True)
        self._watcher.start()

    def stop(self) -> None:
        self._stopping.set()
        with self._lock:
            self._process.kill()
        self._watcher.join()

    def _start(self) -> subprocess.Popen[bytes]:
        # -P keeps this folder's modules from shadowing the standard library's.
        process = subprocess.Popen(
            [sys.executable, "-P", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the daemon, which has last words to publish
        )
        assert process.stdin and process.stdout
        process.stdin.write(orjson.dumps(self._settings) + b"\n")
        process.stdin.flush()
        verdict = process.stdout.readline().decode(errors="replace").strip()
        if verdict != "listening":
            process.kill()
            process.communicate()
            raise Failure(
                f"cannot start the embedded broker at {self._address}: {verdict or 'it exited'}"
            )
        return process

    def _watch(self) -> None:
        while True:
            with self._process as process:
                exit_code = process.wait()
            if self._stopping.wait(_RESTART_PAUSE):
                return
            log.error("the embedded broker died; starting it again", exit_code=exit_code)
            with self._lock:
                try:
                    if not self._stopping.is_set():
                        self._process = self._start()
                except (Failure, OSError) as failure:
                    log.error(str(failure))
