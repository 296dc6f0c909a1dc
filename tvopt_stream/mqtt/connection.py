"""One connection to a broker: aiomqtt opens and subscribes, while messages take a shorter way.

aiomqtt acknowledges a message before the caller has seen it, and drops what a bounded queue
cannot hold. So paho gets a stand-in for its socket, through which only control packets pass.
This is the one module that touches private names of either: `_client` and `_create_socket`.
"""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from tvopt_stream.mqtt.packets import (
    PINGREQ,
    PacketReader,
    ProtocolError,
    Traffic,
    disconnect_reason,
)
from tvopt_stream.mqtt.wire import SocketLike, Wire

T = TypeVar("T")

SESSION_TAKEN_OVER = 0x8E
CLIENT_ID_NOT_VALID = 0x85
CREDENTIALS_REFUSED = (0x86, 0x87, 0x8C)
MOST_IN_FLIGHT = 60_000
LARGEST_PACKET = 2**28 - 1


class ConnectionLost(Exception):
    def __init__(self, cause: str, *, by_broker: bool = False, taken_over: bool = False) -> None:
        super().__init__(cause)
        self.by_broker = by_broker
        self.taken_over = taken_over


class _StandIn:
    """What paho takes for its socket."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self.unread = bytearray()
        self._write = write

    def recv(self, size: int) -> bytes:
        if not self.unread:
            raise BlockingIOError
        data = bytes(self.unread[:size])
        del self.unread[:size]
        return data

    def send(self, data: bytes) -> int:
        self._write(bytes(data))
        return len(data)

    def setblocking(self, flag: bool) -> None:
        pass

    def close(self) -> None:
        pass


class Connection:
    """`options` are aiomqtt's. `on_accepted` learns whether the broker had kept the session."""

    def __init__(
        self,
        options: dict[str, Any],
        payload_limit: int,
        on_accepted: Callable[[bool], None],
        on_traffic: Callable[[Traffic], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.v5 = options["protocol"] == aiomqtt.ProtocolVersion.V5
        self.most_in_flight = MOST_IN_FLIGHT
        self.largest_packet = LARGEST_PACKET
        self._keepalive: float = options["keepalive"]
        self._on_accepted = on_accepted
        self._on_traffic = on_traffic
        self._reader = PacketReader(self.v5, payload_limit)
        self._lost: asyncio.Future[Exception] = self._loop.create_future()
        self._last_heard = self._last_ping = time.monotonic()
        self._accepted = False
        self.wire: Wire | None = None

        self._client = aiomqtt.Client(**options)
        self._stand_in = _StandIn(self.write)
        paho: Any = self._client._client
        self._paho = paho
        self._open_socket, paho._create_socket = paho._create_socket, self._create_socket
        self._tell_aiomqtt, paho.on_connect = paho.on_connect, self._on_connack
        paho.on_socket_open = paho.on_socket_close = paho.on_socket_unregister_write = None
        paho.on_socket_register_write = lambda *_: self._loop.call_soon_threadsafe(paho.loop_write)

    async def open(self) -> None:
        await self._unless_lost(self._client.__aenter__())

    async def subscribe(self, filters: Sequence[str], qos: int) -> list[int]:
        """For each filter, the QoS that was granted or the code of a refusal."""
        codes = await self._unless_lost(self._client.subscribe([(each, qos) for each in filters]))
        return [code if isinstance(code, int) else code.value for code in codes]

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        await self._unless_lost(self._client.unsubscribe(list(filters)))

    def write(self, data: bytes) -> None:
        if self.wire is not None:
            self.wire.write(data)

    async def keep_alive(self) -> None:
        """Ping until the connection is lost, and raise the cause."""
        await self._unless_lost(self._ping())

    async def disconnect(self) -> None:
        """Say goodbye, so that the broker drops the will."""
        with contextlib.suppress(ConnectionLost):
            await self._unless_lost(self._client.__aexit__(None, None, None))
        # Closing first, with bytes unread, would reset the link and could void the last writes.
        await asyncio.wait([self._lost], timeout=0.5)

    def close(self) -> None:
        self._lose(ConnectionLost("closed"))

    async def _unless_lost(self, call: Awaitable[T]) -> T:
        task = asyncio.ensure_future(call)
        waits: list[asyncio.Future[Any]] = [task, self._lost]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
            task.add_done_callback(lambda _: task.cancelled() or task.exception())
        if self._lost.done():
            raise self._lost.result()
        try:
            return task.result()
        except aiomqtt.MqttError as error:
            raise ConnectionLost(_explain(error.__context__ or error)) from None

    async def _ping(self) -> None:
        while True:
            await asyncio.sleep(self._keepalive / 4)
            now = time.monotonic()
            if self.wire is not None and not self.wire.reading:
                self._last_heard = now
            if now - self._last_heard > self._keepalive and self._last_ping > self._last_heard:
                silence = now - self._last_heard
                raise ConnectionLost(f"the broker has not answered for {silence:.0f} s")
            if now - self._last_ping >= self._keepalive / 2:
                self._last_ping = now
                self.write(PINGREQ)

    def _create_socket(self) -> _StandIn:
        """Runs in aiomqtt's connecting thread."""
        sock = self._open_socket()
        try:
            self._loop.call_soon_threadsafe(self._attach, sock)
        except RuntimeError:  # the loop has closed meanwhile
            sock.close()
        return self._stand_in

    def _attach(self, sock: SocketLike) -> None:
        if self._lost.done():
            sock.close()
        else:
            self.wire = Wire(sock, self._on_data, self._on_close)

    def _on_data(self, data: bytes) -> None:
        self._last_heard = time.monotonic()
        traffic = Traffic()
        try:
            self._reader.read(data, traffic)
            for packet in traffic.control:
                self._on_control(packet)
            if self._accepted:
                self._on_traffic(traffic)
        except ProtocolError as error:
            self._lose(ConnectionLost(f"{error}; check the scheme and port in mqtt.url"))
        except Exception as error:  # a callback has no caller; this way `keep_alive` raises it
            self._lose(error)

    def _on_control(self, packet: bytes) -> None:
        if (code := disconnect_reason(packet)) is not None:
            cause = f"the broker disconnected: {reason_name(PacketTypes.DISCONNECT, code)}"
            self._lose(ConnectionLost(cause, by_broker=True, taken_over=code == SESSION_TAKEN_OVER))
            return
        self._stand_in.unread += packet
        if self._paho.loop_read():
            raise ProtocolError("the answer is not MQTT of the version in mqtt.protocol")

    def _on_connack(self, paho: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        if code.is_failure:
            self._lose(ConnectionLost(_refusal(code)))
            return
        self.most_in_flight = min(getattr(properties, "ReceiveMaximum", 65535), MOST_IN_FLIGHT)
        self.largest_packet = getattr(properties, "MaximumPacketSize", LARGEST_PACKET)
        self._keepalive = getattr(properties, "ServerKeepAlive", 0) or self._keepalive
        self._accepted = True
        self._on_accepted(flags.session_present)
        self._tell_aiomqtt(paho, data, flags, code, properties)

    def _on_close(self, error: OSError | None) -> None:
        cause = "the broker closed the connection"
        # In TLS 1.3 a refused client certificate can show as nothing but the end of the link.
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            cause = _explain(error)
        elif not self._accepted:
            cause += " unanswered; check mqtt.url, mqtt.protocol and the client certificate"
        self._lose(ConnectionLost(cause, by_broker=True))

    def _lose(self, cause: Exception) -> None:
        if self.wire is not None:
            self.wire.close()
        if not self._lost.done():
            self._lost.set_result(cause)


def reason_name(packet_type: int, code: int) -> str:
    with contextlib.suppress(KeyError, ValueError):
        return str(ReasonCode(packet_type, identifier=code)).lower()
    return f"reason {code}"


def _refusal(code: ReasonCode) -> str:
    name = str(code).lower()
    if code.value in CREDENTIALS_REFUSED:
        return f"the broker refused the credentials ({name}); check mqtt.username and the password"
    if code.value == CLIENT_ID_NOT_VALID:
        return "the broker refused the client id; set mqtt.client_id"
    return f"the broker refused the connection: {name}"


def _explain(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the broker's TLS certificate failed verification: {error.verify_message}; "
            "check mqtt.ca_file and the host name in mqtt.url"
        )
    if isinstance(error, ssl.SSLEOFError):
        return "the broker hung up during TLS; check mqtt.url and the client certificate"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or str(error)).lower().replace('_', ' ')}"
    if isinstance(error, TimeoutError):
        return "the broker did not answer in time"
    return f"cannot connect: {getattr(error, 'strerror', None) or error}"
