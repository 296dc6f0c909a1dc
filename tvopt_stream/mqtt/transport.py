"""A byte stream to the broker, over TCP or TLS."""

import asyncio
import ssl
from collections.abc import Callable
from typing import Any, cast

from tvopt_stream.config.mqtt import BrokerAddress

READ_SIZE = 64 * 1024
"""One read can overshoot `limits.queue_bytes` by this much."""


class Transport(asyncio.BufferedProtocol):
    """Calls `on_data` with each read, and with no bytes when a congested stream has drained.

    `on_close` gets the error, or None where the broker closed in good order.
    """

    def __init__(
        self,
        on_data: Callable[[bytes], None],
        on_close: Callable[[BaseException | None], None],
    ) -> None:
        self._on_data = on_data
        self._on_close = on_close
        self._buffer = memoryview(bytearray(READ_SIZE))
        self._stream: asyncio.Transport | None = None
        self.reading = True
        self.congested = False

    async def open(self, address: BrokerAddress, tls: ssl.SSLContext | None) -> None:
        """The event loop sets TCP_NODELAY, without which a round trip takes 40 ms."""
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: self, address.host, address.port, ssl=tls)

    def write(self, data: bytes) -> None:
        if self._stream is not None and not self._stream.is_closing():
            self._stream.write(data)

    def set_reading(self, reading: bool) -> None:
        if reading != self.reading and self._stream is not None and not self._stream.is_closing():
            self.reading = reading
            (self._stream.resume_reading if reading else self._stream.pause_reading)()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._stream = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        if self._stream is not None:
            self._stream = None
            self._on_close(error)

    def get_buffer(self, size_hint: int) -> Any:
        return self._buffer

    def buffer_updated(self, size: int) -> None:
        if self._stream is not None:
            self._received(bytes(self._buffer[:size]))

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False
        asyncio.get_running_loop().call_soon(self._on_data, b"")

    def _received(self, data: bytes) -> None:
        self._on_data(data)
