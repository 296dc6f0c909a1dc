"""The embedded broker's process, run as a script.

It reads rumqttd's config as one line of JSON, answers `listening` or why not, and ends when its
stdin closes, as it does however the daemon ends. iotcore's own wrapper would die of the daemon's
Ctrl-C, with a traceback.
"""

import logging
import os
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

_START_TIMEOUT = 20.0
_FIRST_DESCRIPTORS = range(3, 64)


def main() -> None:
    # A service manager signals every process at once, and the daemon needs its broker to the last.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    logging.disable()  # rumqttd reports every packet as an error
    try:
        _start(sys.stdin.buffer.readline())
    except (ImportError, OSError, ValueError, RuntimeError) as error:
        print(error, flush=True)
    else:
        print("listening", flush=True)
        sys.stdin.buffer.read()


def _start(settings: bytes) -> None:
    from iotcore import IotCoreBroker

    with TemporaryDirectory() as folder:  # ours alone to read: the file may hold a password
        path = Path(folder, "broker.json")
        path.write_bytes(settings)
        broker = IotCoreBroker(config_path=str(path))
    broker.check_ports()
    broker.start()
    host, _, port = broker.listeners()[0].rpartition(":")
    _await_listener({"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]")), int(port))
    _send_without_delay()


def _await_listener(host: str, port: int) -> None:
    deadline = time.monotonic() + _START_TIMEOUT
    while time.monotonic() < deadline:
        with suppress(ConnectionError), socket.create_connection((host, port), _START_TIMEOUT):
            return
        time.sleep(0.005)
    raise TimeoutError(f"it did not listen within {_START_TIMEOUT:.0f} s")


def _send_without_delay() -> None:
    """rumqttd has no setting for TCP_NODELAY, but its connections inherit the listener's."""
    for descriptor in _FIRST_DESCRIPTORS:
        with suppress(OSError):
            borrowed = socket.socket(fileno=descriptor)
            try:
                borrowed.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            finally:
                borrowed.detach()


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)  # rumqttd's threads cannot be stopped
