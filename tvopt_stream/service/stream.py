"""The stream service: one engine at work, for a node's stream and a worker's partition alike."""

import asyncio
import contextlib
import time
from collections.abc import Callable

import structlog

from tvopt_stream.engine.entries import Entry
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Owner, Runner
from tvopt_stream.engine.snapshots import QuarantinedState
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.service.publisher import Publisher
from tvopt_stream.store.checkpoint_policy import Progress
from tvopt_stream.store.protocols import Snapshots
from tvopt_stream.tasks import run_with_helpers, wait_event

UPKEEP_INTERVAL = 0.5
KEYS_SWEPT_A_SECOND = 1000
LAST_FALLBACK_SECONDS = 2.0


class StreamService(Owner):
    """Answers the entries given to its `runner`, publishes, takes checkpoints and evicts keys.

    `on_progress` is told how many more messages are done, and `on_alarm` when a join's clock next
    needs an entry. The broker already has the answers up to the position `confirmed`.
    """

    def __init__(
        self,
        engine: StreamEngine,
        store: Snapshots,
        publisher: Publisher,
        on_progress: Callable[[int], None],
        on_alarm: Callable[[float | None], None],
        confirmed: int = 0,
    ) -> None:
        self.runner = Runner(engine, store.position, self, store.watch)
        self._engine = engine
        self._owns = engine.owns or (lambda _: True)
        self._store = store
        self._publisher = publisher
        self._on_progress = on_progress
        self._on_alarm = on_alarm
        self._confirmed = confirmed
        self._messages_done = 0
        self._closed = False

    async def run(self, stop: asyncio.Event, is_last: Callable[[], bool]) -> None:
        """Work until `stop` is set, and then take a last checkpoint.

        If `is_last` then says that nobody goes on with the keys, their devices get their fallbacks.
        """
        for due_at, key in self._store.alarms():
            self._engine.wake_at(due_at, key)
        self.runner.wake()
        self._ask_for_alarm()
        await run_with_helpers(
            self._keep_up(stop, is_last), self._raise_a_crash(), self._watch_over_devices()
        )

    def close(self) -> None:
        """Let the keys go, once a tick that may still run has ended. Its answer is dropped."""
        self._closed = True
        self._publisher.watchdog.forget(self._owns)
        self.runner.cut_short()
        if self._publisher.ticking is not self.runner:
            self._engine.keys.withdraw_stats()
            # These refer back to this object, and the collector of cycles seldom runs.
            del self.runner, self._engine, self._store

    def take_turn(self) -> bool:
        return self._publisher.take_turn(self.runner)

    def end_turn(self, outgoing: list[Outgoing]) -> None:
        if self._closed:
            self._publisher.end_turn([])
            self.close()
            return
        if self._confirmed:
            outgoing = [each for each in outgoing if not 0 < each.position <= self._confirmed]
        self._publisher.end_turn(outgoing)
        self._store.advance(self.runner.processed)
        self._on_progress(self.runner.messages_done - self._messages_done)
        self._messages_done = self.runner.messages_done
        self._ask_for_alarm()

    def plan_group(self, first: int, last: int) -> None:
        self._store.add_group(first, last, self.runner.add_group)

    def set_aside(self, entry: Entry, cause: str) -> None:
        topic, payload, arrival, *_ = entry[1]
        reason = f"this message ends the process ({cause})"
        self._store.set_aside(entry, QuarantinedState.of_message(entry[1], reason))
        self._engine.outcomes.reject(topic, Rejected(Reason.FATAL, reason))
        structlog.get_logger().error(
            "a message is set aside",
            stream=self._engine.name,
            topic=topic,
            bytes=len(payload),
            arrival=arrival,
            why=reason,
        )

    def _ask_for_alarm(self) -> None:
        if not self.runner.waiting:
            self._on_alarm(self._engine.next_alarm)

    async def _raise_a_crash(self) -> None:
        await asyncio.shield(self.runner.crashed)

    async def _keep_up(self, stop: asyncio.Event, is_last: Callable[[], bool]) -> None:
        runner, store, keys = self.runner, self._store, self._engine.keys
        last, last_bytes, swept = self._progress(), 0, time.monotonic()
        while not await wait_event(UPKEEP_INTERVAL, stop):
            now = self._progress()
            due = store.policy.is_due(now.since(last), keys.count_changed(), last_bytes)
            if (due and runner.processed > store.position) or store.needs_checkpoint():
                last, last_bytes = now, await self._checkpoint()
            else:
                await store.save_progress()
            if now.seconds - swept >= len(keys.resident) / KEYS_SWEPT_A_SECOND or keys.too_many():
                swept = now.seconds
                await runner.in_slices(self._engine.evictions(time.time()))
        runner.stop()
        if is_last():
            await self._fall_back()
        await self._checkpoint()

    async def _watch_over_devices(self) -> None:
        publisher = self._publisher
        while True:
            await asyncio.sleep(UPKEEP_INTERVAL)
            if (since := self.runner.held_up_since) is not None:
                publisher.send(publisher.watchdog.held_up(since, time.time(), self._owns))

    async def _fall_back(self) -> None:
        """Those that the broker does not confirm stay owed, and are sent after the next start."""
        runner, publisher = self.runner, self._publisher
        publisher.send(publisher.watchdog.stopped(self._owns))  # a solver may hold the engine
        if owed := await runner.between_ticks(runner.encoder.last_fallbacks):
            publisher.send(owed)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(publisher.confirmed(), LAST_FALLBACK_SECONDS)
                runner.encoder.set_points.stop_all(time.time())

    def _progress(self) -> Progress:
        return Progress(time.monotonic(), self.runner.seconds_worked, self._store.log_bytes)

    async def _checkpoint(self) -> int:
        """Returns the size of the state that had changed."""
        runner, keys = self.runner, self._engine.keys
        position, batch, steps = await runner.between_ticks(
            lambda: (runner.processed, *keys.begin_snapshot())
        )
        await runner.in_slices(steps)
        await self._store.save(position, batch)
        keys.snapshot_saved()
        return batch.size
