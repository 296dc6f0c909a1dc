"""One stream of a single-node daemon: from the broker to the journal, the engine and back.

A frame is answered at once, and acknowledged once the journal holds it. So after a crash it is
either in the journal or still at the broker, and is answered again with the same numbers.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable
from functools import partial

import structlog

from tvopt_stream.config.root import Config
from tvopt_stream.engine.keys import SnapshotBatch
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Runner, clock_message
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.mqtt.link import Link, Listener, Session
from tvopt_stream.mqtt.packets import Delivery
from tvopt_stream.service.discovery import Announcer
from tvopt_stream.service.own_output import OwnOutput
from tvopt_stream.store.checkpoint_policy import keep_up
from tvopt_stream.store.sqlite.journal import Checkpoint, Commit, Journal
from tvopt_stream.store.sqlite.recovery import Recovered, as_stored
from tvopt_stream.store.sqlite.writer import Prepared, Writer

log = structlog.get_logger()

BURST = 4
PROGRESS_INTERVAL = 1.0
DRAIN_SECONDS = 2.0
SAVE_SECONDS = 5.0


class StreamService(Listener):
    def __init__(
        self,
        config: Config,
        engine: StreamEngine,
        recovered: Recovered,
        writer: Writer,
        client_id: str,
        announcer: Announcer | None,
    ) -> None:
        self._engine = engine
        self._limits = config.limits
        self._writer = writer
        self._announcer = announcer
        self._loop = asyncio.get_running_loop()
        self._own_output = OwnOutput(config, engine.name)
        self._stats = stats = engine.stats

        stored, wanted = recovered.checkpoint, engine.config.subscriptions
        outdated = [each for each in stored.subscriptions if each not in wanted]
        self._subscriptions = [*wanted, *outdated]
        session = Session(
            f"{client_id}-{engine.name}",
            persistent=config.state.path is not None,
            subscriptions=wanted,
            outdated=outdated,
            status_topic=config.mqtt.status_topic(engine.name),
        )
        self._link = link = Link(config.mqtt, config.limits, session, stats, self)
        self._journal = Journal(recovered.last, stored.receipts)
        self._runner = Runner(engine, stored.position, self._emit, lambda: link.outbox_full)
        for message in stored.outbox:
            link.publish(message)
        counted_before, stats.backlog = stats.backlog, 0  # a reload leaves its backlog counted
        for entry in recovered.backlog:
            self._runner.add(entry)
        stats.received += stats.backlog - counted_before

        self._cut: tuple[int, SnapshotBatch] | None = (stored.position, recovered.cut)
        self._cutting: asyncio.Task[None] | None = None
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_at: float | None = None
        self._accepting = True
        self._unprepared = 0
        """Deliveries that no commit covers yet."""
        self._acknowledgeable = 0
        self._bytes_logged = self._bytes_saved = 0
        self._last_saved = self._last_at_qos_1 = recovered.last

    async def save(self) -> None:
        """Wait until all that the stream has taken in, or recovered, is durable."""
        self._writer.request(self._prepare)
        await self._writer.flushed()

    async def run(self, stop: asyncio.Event) -> None:
        """The first `save` must be done, or the engine's shelf is out of date."""
        async with asyncio.TaskGroup() as tasks:
            link = tasks.create_task(self._link.run())
            watch = tasks.create_task(self._watch())
            upkeep = tasks.create_task(
                keep_up(self._runner, self._checkpoint, lambda: self._bytes_logged)
            )
            try:
                self._runner.wake()
                self._set_alarm()
                await stop.wait()
                upkeep.cancel()
                await self._wind_down()
            finally:
                self._accepting = False
                self._runner.stop()
            link.cancel()
            watch.cancel()

    def connected(self, session_present: bool) -> None:
        if not session_present:
            if self._journal.receipts and self._link.persistent:
                log.warning(
                    "the broker has forgotten the session; frames sent meanwhile are lost",
                    stream=self._engine.name,
                )
            self._journal.receipts.clear()
        if self._announcer is not None:
            self._announcer.forget()

    def subscribed(self) -> None:
        self._subscriptions = list(self._engine.config.subscriptions)

    def delivered(self, deliveries: list[Delivery]) -> None:
        if not self._accepting:
            return
        journal, runner, own = self._journal, self._runner, self._own_output
        overflowing = self._fullness() >= 2 and self._link.reading
        for topic, payload, packet_id, redelivered, retained in deliveries:
            if payload is None:
                cause = f"the payload is over {self._limits.payload_bytes} bytes"
                self._refuse(topic, Reason.TOO_LARGE, f"{cause} (limits.payload_bytes)")
            elif own.possible and own.matches(topic, payload):
                self._refuse(topic, Reason.OWN_OUTPUT, "the daemon published this itself")
            elif overflowing and not packet_id:
                self._refuse(topic, Reason.OVERLOAD, "QoS 0 cannot be held back any further")
            elif packet_id and journal.is_repeat(packet_id, redelivered, topic, payload):
                self._refuse(topic, Reason.DUPLICATE, "the broker sent it again")
            else:
                self._stats.received += 1
                self._bytes_logged += len(payload)
                runner.add(journal.append(Message(topic, payload, time.time(), retained)))
                if packet_id:
                    self._last_at_qos_1 = journal.last
        self._unprepared += len(deliveries)
        self._writer.request(self._prepare)
        # A lone frame is answered before the commit. A burst is saved first, so that the broker
        # sends the next while this one is worked on.
        if runner.waiting < BURST:
            runner.work()
        else:
            runner.wake()
        self._regulate()

    def outbox_shrank(self) -> None:
        if self._runner.waiting:
            self._runner.wake()
            self._regulate()

    def _refuse(self, topic: str, reason: Reason, cause: str) -> None:
        self._engine.reject(topic, Rejected(reason, cause))

    def _emit(self, predictions: list[Outgoing]) -> None:
        link = self._link
        for message in self._announcer.before(predictions) if self._announcer else predictions:
            link.publish(message)
        link.flush()
        self._regulate()
        self._set_alarm()

    def _fullness(self) -> float:
        """How full the queue is, or the part of the journal that the disk has yet to take."""
        messages = max(self._runner.waiting, self._journal.last - self._last_saved)
        size = max(self._runner.waiting_bytes, self._bytes_logged - self._bytes_saved)
        return max(messages / self._limits.queue, size / self._limits.queue_bytes)

    def _regulate(self) -> None:
        """Hold the broker back: first by not acknowledging, and then by not reading."""
        fullness = self._fullness()
        if self._acknowledgeable and (fullness < 1 or not self._accepting):
            self._link.acknowledge(self._acknowledgeable)
            self._acknowledgeable = 0
        if fullness >= 1 and self._link.outbox_full:
            # Confirmations wait behind the flood. Frames at QoS 0 were promised no second answer.
            self._link.trust_sent(after=self._last_at_qos_1)
            if not self._link.outbox_full:
                self._runner.wake()
        # A full outbox empties only by confirmations, so those must be read whatever comes along.
        self._link.set_reading(fullness < 2 or self._link.outbox_full or not self._accepting)

    def _set_alarm(self) -> None:
        due_at = None if self._runner.waiting else self._engine.next_alarm
        if due_at != self._alarm_at:
            if self._alarm is not None:
                self._alarm.cancel()
            self._alarm_at = due_at
            if due_at is not None:
                self._alarm = self._loop.call_later(max(due_at - time.time(), 0.001), self._ring)

    def _ring(self) -> None:
        self._alarm_at = None
        if self._accepting:
            self._runner.add(self._journal.append(clock_message(time.time())))
            self._writer.request(self._prepare)
            self._runner.work()

    def _prepare(self) -> Prepared:
        runner, outbox = self._runner, self._link.outbox
        unconfirmed = (message.position for message in outbox if message.position)
        confirmed = next(unconfirmed, runner.processed + 1) - 1
        groups, runner.groups = runner.groups, []
        page = self._journal.page(groups, runner.processed, confirmed)
        checkpoint = None
        if self._cut is not None:
            (position, cut), self._cut = self._cut, None
            owed = [message for message in outbox if 0 < message.position <= position]
            config, receipts = as_stored(self._engine.config), list(self._journal.receipts)
            checkpoint = Checkpoint(position, config, owed, receipts, self._subscriptions), cut
        saved = partial(self._on_saved, self._unprepared, self._journal.last, self._bytes_logged)
        self._unprepared = 0
        return Commit(self._engine.name, page, checkpoint), saved

    def _on_saved(self, deliveries: int, last: int, size: int) -> None:
        self._acknowledgeable += deliveries
        self._last_saved, self._bytes_saved = last, size
        self._regulate()

    async def _checkpoint(self) -> None:
        # Shielded: a cut that is begun holds the only note of which keys changed.
        self._cutting = asyncio.create_task(self._cut_and_save(self._cutting))
        await asyncio.shield(self._cutting)

    async def _cut_and_save(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier is not None:
            await earlier
        self._cut = await self._runner.cut()
        await self.save()

    async def _watch(self) -> None:
        """Save progress that no new frame's commit carries, and raise what the runner raised."""
        while not (await asyncio.wait([self._runner.crashed], timeout=PROGRESS_INTERVAL))[0]:
            self._writer.request(self._prepare)
        self._runner.crashed.result()

    async def _wind_down(self) -> None:
        """Whatever is not done in time stays in the journal, or unacknowledged at the broker."""
        self._accepting = False
        self._stats.not_ready = "stopping"
        self._regulate()
        await self._within_drain_time(lambda: not self._runner.waiting)
        self._runner.stop()
        await self._within_drain_time(lambda: not self._link.outbox.count)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._runner.between_ticks(lambda: None), DRAIN_SECONDS)
            await asyncio.wait_for(self._checkpoint(), SAVE_SECONDS)
        if self._cutting is not None:
            self._cutting.cancel()
        self._runner.abandon()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.save(), SAVE_SECONDS)

    async def _within_drain_time(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + DRAIN_SECONDS
        while not done() and self._stats.connected and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
