"""A TCP proxy on loopback that can freeze, swallow or cut what passes through it."""

import contextlib
import socket
import threading

from tests.support.system import free_port


class Proxy:
    def __init__(self, target_port):
        self._target_port = target_port
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._server = socket.create_server(("127.0.0.1", self.port))
        self._sockets = []
        self._flowing = threading.Event()
        self._flowing.set()
        self.swallow_upstream = False

    def freeze(self):
        self._flowing.clear()

    def thaw(self):
        self._flowing.set()

    def cut(self):
        sockets, self._sockets = self._sockets, []
        _shut(*sockets)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._server.accept()
                broker = socket.create_connection(("127.0.0.1", self._target_port))
                self._sockets += [client, broker]
                for route in ((client, broker, True), (broker, client, False)):
                    threading.Thread(target=self._pump, args=route, daemon=True).start()

    def _pump(self, source, sink, upstream):
        with source, contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(65536)) and self._flowing.wait():
                if not (upstream and self.swallow_upstream):
                    sink.sendall(data)
        self._flowing.wait()
        _shut(sink)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.thaw()
        _shut(self._server)
        self._server.close()
        self.cut()


def _shut(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
