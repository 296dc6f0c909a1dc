"""A JetStream subject with one writer at a time, for records of any size.

Each message is stored only if the subject still ends with the one that its writer last saw. That
one rule keeps the order through retries, makes a retry harmless, and shuts out an earlier writer.
"""

import asyncio
import secrets
from base64 import b64decode
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple

import orjson

from tvopt_stream.codec import pack, unpack
from tvopt_stream.errors import Failure
from tvopt_stream.store.jetstream.connection import API, NatsConnection, Unavailable, status

LARGEST_CHUNK = 256 * 1024
ENVELOPE_BYTES = 10 * 1024
"""Room in a message for headers and the note."""
READ_BYTES = 2**20
READ_MESSAGES = 256
NO_MESSAGE, STORE_FAILED = 10037, 10077
EXPECTED = "Nats-Expected-Last-Subject-Sequence"


class Fenced(Exception):
    """Another worker has claimed the subject."""


class Chunk(NamedTuple):
    """One JetStream message: a record, or a part of one."""

    seq: int
    """Its number in the JetStream stream; the rest is the message."""
    writer: int
    previous: int
    starts: bool
    ends: bool
    note: Any
    """What the next writer needs to know, so that the last message alone tells it."""
    body: bytes


class LogRecord(NamedTuple):
    """A whole record, joined from its chunks."""

    record: bytes
    follows: int
    """The subject's message before the record's first."""
    seq: int


class Assembler:
    """Joins chunks into records. One that its writer never finished is passed over."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._follows = 0

    def add(self, chunk: Chunk) -> LogRecord | None:
        if chunk.starts:
            self._parts, self._follows = [], chunk.previous
        elif not self._parts:
            return None
        self._parts.append(chunk.body)
        if not chunk.ends:
            return None
        parts, self._parts = self._parts, []
        return LogRecord(b"".join(parts), self._follows, chunk.seq)

    def discard(self) -> None:
        self._parts = []


class FencedLog:
    """Reads one subject, and appends to it for as long as no other writer has claimed it."""

    def __init__(
        self, connection: NatsConnection, stream: str, subject: str, size_key: str = "log_bytes"
    ) -> None:
        self._size_key = size_key
        self.connection = connection
        self.stream = stream
        self.subject = subject
        self.seq = 0
        self.note: Any = None
        self._writer = 1 + secrets.randbits(63)

    async def claim(self, record: bytes = b"", note: Callable[[Any], Any] = lambda n: n) -> None:
        """Become the writer, with a record whose note is made from the last one, or from None."""
        while True:
            last = await self.last()
            self.seq, self.note = (last.seq, last.note) if last else (0, None)
            try:
                return await self.append(record, note(self.note))
            except Fenced:
                continue

    async def append(self, record: bytes, note: Any = None) -> None:
        """`note` takes effect with the record's last chunk."""
        size = min(self.connection.client.max_payload - ENVELOPE_BYTES, LARGEST_CHUNK)
        for start in range(0, len(record) or 1, size):
            ends = start + size >= len(record)
            body = record[start : start + size]
            await self._put(
                pack([self._writer, self.seq, start == 0, ends, note if ends else self.note, body])
            )
        self.note = note

    async def verify(self) -> None:
        """Raise `Fenced` unless this is still the writer. No append may be under way."""
        last = await self.last()
        if last is None or last.writer != self._writer:
            raise Fenced

    async def last(self) -> Chunk | None:
        found = await self._get({"last_by_subj": self.subject})
        return found and self.decode(*found)

    async def writer_of(self, seq: int) -> int | None:
        """None if there is no such message."""
        found = await self._get({"seq": seq})
        return found and self.decode(*found).writer

    async def read(self, after: int) -> list[Chunk]:
        """Some of the chunks that follow. Any replica answers, so the newest may be missing."""
        request = {
            "seq": after + 1,
            "next_by_subj": self.subject,
            "batch": READ_MESSAGES,
            "max_bytes": READ_BYTES,
        }
        try:
            replies = await self.connection.exchange(
                f"{API}.DIRECT.GET.{self.stream}", orjson.dumps(request), several=True
            )
        except Unavailable:
            return []
        return [
            self.decode(int(reply.headers["Nats-Sequence"]), reply.data)
            for reply in replies
            if reply.headers and not status(reply)
        ]

    async def records(self, after: int = 0) -> AsyncIterator[LogRecord]:
        """Every whole record that follows, as of now."""
        assembler, last = Assembler(), await self.last()
        while last is not None and after < last.seq:
            before = after
            for chunk in await self.read(after):
                if chunk.previous != after:
                    if await self.writer_of(chunk.previous):
                        break  # lost on its way here
                    assembler.discard()
                after = chunk.seq
                if (whole := assembler.add(chunk)) is not None:
                    yield whole
            if after == before:
                await asyncio.sleep(0.05)
                last = await self.last()

    async def trim(self, before: int) -> None:
        if before > 1:  # JetStream takes less to mean everything
            request = {"filter": self.subject, "seq": before}
            await self.connection.api(f"STREAM.PURGE.{self.stream}", request)

    def decode(self, seq: int, message: bytes) -> Chunk:
        try:
            return Chunk(seq, *unpack(message))
        except (ValueError, TypeError):
            raise Failure(
                f"message {seq} of the JetStream stream {self.stream} is not a worker's; "
                f"delete it, and let nothing else publish on {self.subject}"
            ) from None

    async def _put(self, message: bytes) -> None:
        async def attempt() -> int:
            try:
                answer = await self.connection.call(
                    self.subject, message, {EXPECTED: str(self.seq)}
                )
                return int(answer["seq"])
            except Unavailable as failed:
                seq, stored = await self._get({"last_by_subj": self.subject}) or (0, b"")
                if stored == message:  # only the answer was lost
                    return seq
                if seq != self.seq:
                    raise Fenced from None
                if failed.code == STORE_FAILED and "maximum bytes" in str(failed):
                    full = f"{self.stream} is full (cluster.{self._size_key})"
                    raise Unavailable(f"{full}, so frames wait at the broker") from None
                raise

        self.seq = await self.connection.persist(attempt)

    async def _get(self, request: dict[str, Any]) -> tuple[int, bytes] | None:
        path = f"STREAM.MSG.GET.{self.stream}"
        answer = await self.connection.api(path, request, none_if=(NO_MESSAGE,))
        if answer is None:
            return None
        return answer["message"]["seq"], b64decode(answer["message"].get("data", ""))
