"""A byte stream to the broker inside WebSocket frames (RFC 6455)."""

import asyncio
import ssl

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Origin, Subprotocol
from websockets.uri import WebSocketURI

from tvopt_stream.config.mqtt import BrokerAddress
from tvopt_stream.mqtt.packets import LARGEST_PACKET, ProtocolError
from tvopt_stream.mqtt.transport import READ_SIZE, Transport


class WebSocketTransport(Transport):
    """The library answers pings and closings; this class moves its bytes."""

    async def open(self, address: BrokerAddress, tls: ssl.SSLContext | None) -> None:
        self._upgraded = asyncio.Event()
        self._frames = ClientProtocol(
            WebSocketURI(address.tls, address.host, address.port, address.path, address.query),
            origin=Origin(f"{'https' if address.tls else 'http'}://{address.host_and_port}"),
            subprotocols=[Subprotocol("mqtt")],
            max_size=2 * LARGEST_PACKET,
        )
        await super().open(address, tls)
        self._frames.send_request(self._frames.connect())
        self._send_frames()
        await self._upgraded.wait()

    def write(self, data: bytes) -> None:
        if self._frames.state is State.OPEN:
            # Servers limit the size of a frame, and a packet may span several.
            for start in range(0, len(data), READ_SIZE):
                self._frames.send_binary(data[start : start + READ_SIZE])
            self._send_frames()

    def _send_frames(self) -> None:
        if data := b"".join(self._frames.data_to_send()):
            super().write(data)

    def _received(self, data: bytes) -> None:
        frames = self._frames
        frames.receive_data(data)
        self._send_frames()
        content = [
            event.data
            for event in frames.events_received()
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT)
        ]
        self._on_data(b"".join(content))
        if isinstance(refusal := frames.handshake_exc, InvalidStatus):
            status = refusal.response.status_code
            self._end(ProtocolError(f"the WebSocket request got HTTP status {status}"))
        elif frames.handshake_exc is not None or frames.parser_exc is not None:
            self._end(ProtocolError("it is not valid WebSocket"))
        elif frames.state is State.OPEN:
            self._upgraded.set()
        elif frames.state is not State.CONNECTING:
            self._end(None)

    def _end(self, error: ProtocolError | None) -> None:
        self.close()
        self._on_close(error)
