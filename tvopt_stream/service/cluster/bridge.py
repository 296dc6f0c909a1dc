"""From the broker into a stream's log. MQTT is acknowledged only after JetStream has."""

import asyncio
import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import orjson
import structlog
from nats.aio.msg import Msg

from tvopt_stream.config.root import Config
from tvopt_stream.engine.runner import clock_message
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.mqtt.link import Link, Listener, Session
from tvopt_stream.mqtt.packets import Delivery
from tvopt_stream.service.own_output import OwnOutput
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import PageNote, Routes, to_page
from tvopt_stream.store.jetstream.session_store import Receipts, SessionStore, is_a_record
from tvopt_stream.store.sqlite.journal import receipt_of
from tvopt_stream.tasks import run_with_helpers, wait_event

log = structlog.get_logger()

ROUND_MESSAGES = 256
ROUND_BYTES = 256 * 1024
VERIFY_INTERVAL = 5.0


class _Waiting(NamedTuple):
    message: Message
    rows: dict[int, bytes]
    """Its partitions, each with the receipt's row, if any; none for a delivery that is refused."""

    @property
    def size(self) -> int:
        return len(self.message.payload) * len(self.rows)


class Bridge(Listener):
    """Writes in rounds: all that has come since the last, as one page for each partition."""

    def __init__(
        self,
        config: Config,
        storage: JetStreamLayout,
        stats: StreamStats,
        refuse: Callable[[str, Rejected], None],
        on_subscribed: Callable[[], None],
    ) -> None:
        self._config = config
        self._storage = storage
        self._stats = stats
        self._refuse = refuse
        self._on_subscribed = on_subscribed
        self._own_output = OwnOutput(config, storage.stream)
        self._routes = Routes(config, storage.stream, storage.config.partitions)
        self._logs = [storage.log(number) for number in range(storage.config.partitions)]
        self._ledger = SessionStore(storage)
        self._notes: list[PageNote] = []
        self._waiting: deque[_Waiting] = deque()
        self._waiting_bytes = 0
        self._arrived = asyncio.Event()
        self._alarms: dict[int, asyncio.TimerHandle] = {}
        self._accepting = True
        self._session_changed = False

    async def claim(self) -> None:
        """Shut the last bridge out of every partition, and only then read what it had stored."""
        now = to_page([clock_message(time.time())])
        async with asyncio.TaskGroup() as tasks:
            for chain in self._logs:
                tasks.create_task(chain.claim(now, lambda note: note or PageNote()))
        self._notes = [PageNote(*chain.note) for chain in self._logs]
        mqtt, name = self._config.mqtt, self._storage.stream
        wanted = self._stats.config.subscriptions
        rows = await self._ledger.claim(wanted)
        self._receipts = Receipts([*rows, *(note.receipts for note in self._notes)])
        stored = self._ledger.session
        session = Session(
            f"{mqtt.client_id or stored.client_id}-{name}",
            persistent=True,
            subscriptions=wanted,
            outdated=[each for each in stored.subscriptions if each not in wanted],
            status_topic=mqtt.status_topic(name),
        )
        self._link = Link(mqtt, self._config.limits, session, self._stats, self)

    async def run(self, leave: asyncio.Event) -> None:
        log.info("bridging", stream=self._storage.stream)
        try:
            async with self._storage.connection.listening(
                self._storage.clock_subject, self._set_alarm
            ):
                await run_with_helpers(self._carry(), self._link.run(), self._close_on(leave))
        finally:
            for alarm in self._alarms.values():
                alarm.cancel()

    def connected(self, session_present: bool) -> None:
        if not session_present and self._receipts.count:
            log.warning(
                "the broker has forgotten the session; frames sent meanwhile are lost",
                stream=self._storage.stream,
            )
            self._receipts.forget()

    def subscribed(self) -> None:
        session, wanted = self._ledger.session, list(self._stats.config.subscriptions)
        if session.subscriptions != wanted:
            self._ledger.session = session._replace(subscriptions=wanted)
            self._session_changed = True
            self._arrived.set()
        self._on_subscribed()

    def delivered(self, deliveries: list[Delivery]) -> None:
        if not self._accepting:
            return
        for delivery in deliveries:
            message = Message(
                delivery.topic, delivery.payload or b"", time.time(), delivery.retained
            )
            try:
                self._queue(_Waiting(message, self._admit(delivery, message)))
            except Rejected as rejected:
                self._refuse(delivery.topic, rejected)
                self._queue(_Waiting(message._replace(payload=b""), {}))
        self._regulate()

    def _admit(self, delivery: Delivery, message: Message) -> dict[int, bytes]:
        topic, payload, packet_id, redelivered, _ = delivery
        if payload is None:
            limit = self._config.limits.payload_bytes
            raise Rejected(
                Reason.TOO_LARGE, f"the payload is over {limit} bytes (limits.payload_bytes)"
            )
        if self._own_output.possible and self._own_output.matches(topic, payload):
            raise Rejected(Reason.OWN_OUTPUT, "the cluster published this itself")
        partitions = self._routes.of(message)
        if (size := len(payload) * len(partitions)) > self._storage.config.log_bytes // 4:
            raise Rejected(
                Reason.TOO_LARGE, f"it takes {size} bytes, over a quarter of cluster.log_bytes"
            )
        if not packet_id:
            return dict.fromkeys(partitions, b"")
        receipt = receipt_of(packet_id, topic, payload)
        if rows := self._receipts.admit(receipt, redelivered, partitions):
            return rows
        raise Rejected(Reason.DUPLICATE, "the broker sent it again")

    def _queue(self, waiting: _Waiting) -> None:
        self._waiting.append(waiting)
        self._waiting_bytes += waiting.size
        self._arrived.set()

    def _regulate(self) -> None:
        """Not acknowledging holds QoS 1 back. For the rest, there is only not reading."""
        limits = self._config.limits
        self._link.set_reading(
            len(self._waiting) < limits.queue and self._waiting_bytes < limits.queue_bytes
        )

    async def _carry(self) -> None:
        while self._accepting or self._waiting:
            rows = [note.receipts for note in self._notes]
            if is_a_record(rows) or self._session_changed:
                self._session_changed = False
                await self._ledger.append(rows)
                self._notes = [PageNote(note.messages) for note in self._notes]
            elif self._waiting:
                await self._write_round()
            elif await wait_event(VERIFY_INTERVAL, self._arrived):
                self._arrived.clear()
            else:
                await self._ledger.verify()

    async def _write_round(self) -> None:
        pages: dict[int, list[Message]] = defaultdict(list)
        taken = deliveries = size = 0
        while self._waiting and taken < ROUND_MESSAGES and size < ROUND_BYTES:
            waiting = self._waiting.popleft()
            from_mqtt = waiting.message.topic is not None
            taken, deliveries, size = taken + 1, deliveries + from_mqtt, size + waiting.size
            for number, row in waiting.rows.items():
                pages[number].append(waiting.message)
                messages, receipts = self._notes[number]
                self._notes[number] = PageNote(messages + from_mqtt, receipts + row)
        async with asyncio.TaskGroup() as tasks:
            for number, page in pages.items():
                tasks.create_task(self._logs[number].append(to_page(page), self._notes[number]))
        self._waiting_bytes -= size
        self._link.acknowledge(deliveries)
        self._regulate()

    def _set_alarm(self, request: Msg) -> None:
        """Time enters the log where arrivals do, so that a replay sees both in the same order."""
        with contextlib.suppress(ValueError, TypeError):
            number, due_at = orjson.loads(request.data)
            if number in range(len(self._logs)):
                if number in self._alarms:
                    self._alarms[number].cancel()
                delay = max(due_at - time.time(), 0.0) + 0.001
                self._alarms[number] = asyncio.get_running_loop().call_later(
                    delay, self._ring, number
                )

    def _ring(self, number: int) -> None:
        # Behind a long queue, the owner asks again and again.
        if self._accepting and len(self._waiting) < self._config.limits.queue:
            self._queue(_Waiting(clock_message(time.time()), {number: b""}))

    async def _close_on(self, leave: asyncio.Event) -> None:
        await leave.wait()
        self._accepting = False
        self._arrived.set()
