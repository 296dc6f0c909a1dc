"""The connection to NATS, and requests that are repeated until JetStream answers them."""

import asyncio
import contextlib
import itertools
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

import orjson
from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.errors import Failure
from tvopt_stream.rate_limit import RateLimitedLog
from tvopt_stream.store.jetstream.options import connect_options

T = TypeVar("T")

OLDEST_SERVER = (2, 11)
SMALLEST_PAYLOAD = 16 * 1024
REQUEST_SECONDS = 2.0
FIRST_DELAY, LONGEST_DELAY = 0.02, 0.25
WARN_AFTER = 2.0
FAILING_AFTER = 15.0
"""Longer than the election of a stream's leader."""
MOVE_EVERY = 3.0
"""From then on, another server is tried this often. Ours may be cut off from the majority."""
REPEAT_LOG_AFTER = 60.0
API = "$JS.API"
NO_RESPONDERS = "503"
STREAM_NOT_FOUND = 10059


class Unavailable(Exception):
    """This attempt failed, and a later one may not. `code` is JetStream's."""

    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code


class LeaseLost(Exception):
    """What this worker knew of the cluster no longer holds, so it must join anew."""


class NatsConnection:
    """One process's connection to NATS, shared by all its streams."""

    def __init__(self, config: ClusterConfig, name: str) -> None:
        self.config = config
        self.client = Client()
        self.last_error = "no answer"
        self._name = name
        self._loop = asyncio.get_running_loop()
        self._inbox = ""
        self._numbers = itertools.count()
        self._awaited: dict[str, Callable[[Msg], None]] = {}
        self._troubles: dict[object, str] = {}
        self._may_move_at = 0.0
        self._log = RateLimitedLog(most=1, seconds=REPEAT_LOG_AFTER)

    async def open(self) -> None:
        """Wait for a server. The client then reconnects by itself, unless it is turned away."""
        if self._inbox and not self.client.is_closed:
            return
        self.client, self._inbox = Client(), ""
        options = connect_options(self.config)
        await self.client.connect(**options, name=self._name, error_cb=self._on_error)
        self._check_server()
        inbox = self.client.new_inbox()
        await self.client.subscribe(f"{inbox}.*", cb=self._on_reply)
        self._inbox = inbox

    async def close(self) -> None:
        with contextlib.suppress(errors.Error, OSError):
            await asyncio.wait_for(self.client.close(), REQUEST_SECONDS)

    @property
    def trouble(self) -> str | None:
        """Why some request has been failing for long."""
        return next(iter(self._troubles.values()), None)

    async def tell(self, subject: str, payload: bytes) -> None:
        """Send what is worthless once it is late."""
        if self.client.is_connected:
            with contextlib.suppress(errors.Error):
                await self.client.publish(subject, payload)

    @contextlib.asynccontextmanager
    async def listening(self, subject: str, hear: Callable[[Msg], None]) -> AsyncIterator[None]:
        async def on_message(message: Msg) -> None:
            hear(message)

        try:
            subscription = await self.client.subscribe(subject, cb=on_message)
        except errors.ConnectionClosedError:
            raise LeaseLost("the NATS server closed the connection") from None
        try:
            yield
        finally:
            with contextlib.suppress(errors.Error):
                await subscription.unsubscribe()

    async def exchange(
        self,
        subject: str,
        payload: bytes,
        headers: dict[str, str] | None = None,
        *,
        several: bool = False,
        seconds: float = REQUEST_SECONDS,
    ) -> list[Msg]:
        """The reply, or `several` up to one with a status; cut short when time is up."""
        if self.client.is_closed:
            raise LeaseLost("the NATS server closed the connection")
        if not self.client.is_connected:
            raise Unavailable("not connected to NATS")
        replies: list[Msg] = []
        done = self._loop.create_future()

        def finish() -> None:
            if not done.done():
                done.set_result(None)

        def collect(reply: Msg) -> None:
            replies.append(reply)
            if not several or status(reply):
                finish()

        inbox = f"{self._inbox}.{next(self._numbers)}"
        self._awaited[inbox] = collect
        timer = self._loop.call_later(seconds, finish)
        try:
            await self.client.publish(subject, payload, inbox, headers)
            await done
        except errors.Error as error:
            raise Unavailable(str(error)) from None
        finally:
            timer.cancel()
            del self._awaited[inbox]
        return replies

    async def call(
        self, subject: str, payload: bytes, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        """One attempt at a request that JetStream answers in JSON."""
        replies = await self.exchange(subject, payload, headers)
        if not replies:
            raise Unavailable("JetStream does not answer; most of its servers must be up")
        if status(replies[0]) == NO_RESPONDERS:
            if subject.startswith(API):
                raise Unavailable("JetStream is not running; it needs `nats-server -js`")
            raise Unavailable("the stream has no leader; most of its servers must be up")
        answer: dict[str, Any] = orjson.loads(replies[0].data)
        if error := answer.get("error"):
            raise Unavailable(f"JetStream: {error.get('description')}", error.get("err_code"))
        return answer

    async def api(
        self, path: str, request: dict[str, Any], *, none_if: tuple[int, ...] = ()
    ) -> dict[str, Any] | None:
        """None for the error codes in `none_if`."""

        async def attempt() -> dict[str, Any] | None:
            try:
                return await self.call(f"{API}.{path}", orjson.dumps(request))
            except Unavailable as failed:
                if failed.code in none_if:
                    return None
                if failed.code == STREAM_NOT_FOUND:
                    raise LeaseLost(f"JetStream has lost {path.rpartition('.')[2]}") from None
                raise

        return await self.persist(attempt)

    async def persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        started, delay = time.monotonic(), FIRST_DELAY
        try:
            while True:
                try:
                    return await attempt()
                except Unavailable as failed:
                    self.last_error, lasted = str(failed), time.monotonic() - started
                if lasted > WARN_AFTER:
                    self._warn("waiting for JetStream", self.last_error)
                if lasted > FAILING_AFTER:
                    self._troubles[attempt] = self.last_error
                    await self._try_another_server()
                await asyncio.sleep(delay)
                delay = min(2 * delay, LONGEST_DELAY)
        finally:
            self._troubles.pop(attempt, None)

    async def _try_another_server(self) -> None:
        if len(self.client.servers) > 1 and (now := time.monotonic()) >= self._may_move_at:
            self._may_move_at = now + MOVE_EVERY
            await self.client.force_reconnect()

    def _check_server(self) -> None:
        version = self.client.connected_server_version
        if (version.major, version.minor) < OLDEST_SERVER:
            raise Failure(
                f"the NATS server is version {version.major}.{version.minor}, and a cluster needs "
                f"{'.'.join(map(str, OLDEST_SERVER))} or later"
            )
        if self.client.max_payload < SMALLEST_PAYLOAD:
            raise Failure(f"the NATS server's max_payload must be at least {SMALLEST_PAYLOAD}")

    async def _on_reply(self, reply: Msg) -> None:
        if (collect := self._awaited.get(reply.subject)) is not None:
            collect(reply)

    async def _on_error(self, error: Exception) -> None:
        self.last_error = _explain(error)
        self._warn("trouble with NATS", self.last_error)

    def _warn(self, event: str, cause: str) -> None:
        self._log.warning(event, cause, cause=cause, servers=self.config.servers)


def status(reply: Msg) -> str | None:
    return reply.headers.get("Status") if reply.headers else None


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the server's TLS certificate failed verification: {error.verify_message}; "
            "check cluster.ca_file and the host name in cluster.url"
        )
    if isinstance(error, TimeoutError):
        return "the server did not answer in time"
    if isinstance(error, OSError):
        return f"cannot connect: {error.strerror or error}"
    if "authorization violation" in str(error).lower():
        return "the server refused the credentials; check those in [cluster]"
    return str(error).removeprefix("nats: ")
