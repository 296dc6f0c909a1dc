"""A connected socket (plain, TLS or WebSocket) on the event loop, with buffered writes."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import Protocol

CHUNK = 64 * 1024
READS_A_TURN = 64
_TRY_LATER = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class SocketLike(Protocol):
    def recv(self, size: int, /) -> bytes: ...
    def send(self, data: bytes, /) -> int: ...
    def close(self) -> None: ...
    def fileno(self) -> int: ...
    def setblocking(self, flag: bool, /) -> None: ...


class Wire:
    """`on_close` gets the error, or None where the peer closed in good order."""

    def __init__(
        self,
        sock: SocketLike,
        on_data: Callable[[bytes], None],
        on_close: Callable[[OSError | None], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._socket = sock
        self._descriptor = sock.fileno()
        self._on_data = on_data
        self._on_close = on_close
        # TLS and WebSockets give one record a read, where a plain socket gives all that it has.
        self._reads = 1 if type(sock) is socket.socket else READS_A_TURN
        self._buffered: Callable[[], int] = getattr(sock, "pending", int)
        self._unsent = bytearray()
        self._open = True
        self.reading = False
        sock.setblocking(False)
        with socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as tcp:
            tcp.setblocking(False)
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.set_reading(True)

    @property
    def congested(self) -> bool:
        return bool(self._unsent)

    def set_reading(self, reading: bool) -> None:
        if reading == self.reading or not self._open:
            return
        self.reading = reading
        if reading:
            self._loop.add_reader(self._descriptor, self._read)
            self._loop.call_soon(self._read)
        else:
            self._loop.remove_reader(self._descriptor)

    def write(self, data: bytes) -> None:
        if not self._open:
            return
        if self._unsent:
            self._unsent += data
            return
        sent = self._send(data[:CHUNK])
        if sent < len(data) and self._open:
            self._unsent += data[sent:]
            self._loop.add_writer(self._descriptor, self._write_rest)

    def close(self) -> None:
        if self._open:
            self.set_reading(False)
            self._open = False
            self._loop.remove_writer(self._descriptor)
            self._socket.close()

    def _write_rest(self) -> None:
        del self._unsent[: self._send(bytes(self._unsent[:CHUNK]))]
        if not self._unsent and self._open:
            self._loop.remove_writer(self._descriptor)

    def _send(self, data: bytes) -> int:
        try:
            return self._socket.send(data)
        except _TRY_LATER:
            return 0
        except OSError as error:
            self._fail(error)
            return 0

    def _read(self) -> None:
        if not self.reading:
            return
        chunks = []
        failure: OSError | None = None
        ended = False
        try:
            for _ in range(self._reads):
                chunks.append(self._socket.recv(CHUNK))
                if ended := not chunks[-1]:
                    break
        except _TRY_LATER:
            pass
        except OSError as error:
            ended, failure = True, error
        if data := b"".join(chunks):
            self._on_data(data)
        if ended:
            self._fail(failure)
        elif self._open and self._buffered():  # decrypted already, so the loop will not report it
            self._loop.call_soon(self._read)

    def _fail(self, error: OSError | None) -> None:
        if self._open:
            self.close()
            self._on_close(error)
