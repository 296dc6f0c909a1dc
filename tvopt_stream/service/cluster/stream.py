"""A worker's part in one stream: the roles that it holds there, and their joint counters."""

import asyncio
from collections.abc import Callable

import structlog

from tvopt_stream.config.root import Config
from tvopt_stream.engine.outcomes import Outcomes
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.service.cluster.assignment import BRIDGE
from tvopt_stream.service.cluster.bridge import Bridge
from tvopt_stream.service.cluster.membership import Membership
from tvopt_stream.service.cluster.partition import Partition
from tvopt_stream.service.cluster.publisher import Publisher
from tvopt_stream.service.discovery import Announcer, Introduce
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.fenced_log import Fenced
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.tasks import run_until, wait_event

log = structlog.get_logger()

HANDOVER_SECONDS = 8.0
PAUSE_AFTER_FENCED = 0.25


class SharedStream:
    def __init__(
        self,
        config: Config,
        storage: JetStreamLayout,
        stats: StreamStats,
        roster: Membership,
        introduce: Introduce | None,
    ) -> None:
        self._config = config
        self._storage = storage
        self._stats = stats
        self._changed = roster.changed
        self._outcomes = Outcomes(stats)
        # Each link keeps its own counters, and `refresh` adds them up.
        self._of_outlet = StreamStats(stats.name, stats.config)
        self._of_bridge = StreamStats(stats.name, stats.config)
        self.outlet = Publisher(
            config, self._of_outlet, introduce and Announcer(introduce), lambda: not roster.lapsed
        )
        self.held: dict[int, Callable[[], None]] = {}
        """For each role, how to give it up."""
        self.partitions: dict[int, Partition] = {}

    @property
    def subscribed(self) -> bool:
        return BRIDGE in self.held and self._of_bridge.not_ready is None

    def refresh(self) -> None:
        stats, links = self._stats, [self._of_outlet]
        for link in (self._of_outlet, self._of_bridge):
            stats.reconnects += link.reconnects
            stats.publishes_refused += link.publishes_refused
            link.reconnects = link.publishes_refused = 0
        if BRIDGE in self.held:
            links.append(self._of_bridge)
        stats.unconfirmed = self._of_outlet.unconfirmed
        stats.connected = all(link.connected for link in links)
        stats.not_ready = next((link.not_ready for link in links if link.not_ready), None)

    def take(self, role: int, tasks: asyncio.TaskGroup) -> None:
        leave = asyncio.Event()
        task = tasks.create_task(self._hold(role, leave))

        def give_up() -> None:
            if not leave.is_set():
                leave.set()
                # Without the broker nothing can be confirmed, and so nothing saved.
                hopeless = self._of_outlet.unconfirmed and not self._of_outlet.connected
                delay = 0 if hopeless and role != BRIDGE else HANDOVER_SECONDS
                timer = asyncio.get_running_loop().call_later(delay, task.cancel)
                task.add_done_callback(lambda _: timer.cancel())

        def ended(_: object) -> None:
            del self.held[role]
            self._changed.set()

        self.held[role] = give_up
        task.add_done_callback(ended)

    async def _hold(self, role: int, leave: asyncio.Event) -> None:
        try:
            await (self._bridge(leave) if role == BRIDGE else self._own(role, leave))
        except* Fenced:
            what = {"bridge": True} if role == BRIDGE else {"partition": role}
            log.info("another worker has taken over", stream=self._stats.name, **what)
            await wait_event(PAUSE_AFTER_FENCED, leave)

    async def _bridge(self, leave: asyncio.Event) -> None:
        self._of_bridge.not_ready = "starting"
        bridge = Bridge(
            self._config, self._storage, self._of_bridge, self._refuse, self._changed.set
        )
        if await run_until(leave, bridge.claim()):
            await bridge.run(leave)

    async def _own(self, number: int, leave: asyncio.Event) -> None:
        saves = CheckpointStore(self._storage, number)
        if await run_until(leave, saves.claim()):
            self.partitions[number] = Partition(
                self._config, self._storage, number, saves, self.outlet, self._stats, self._outcomes
            )
            try:
                await self.partitions[number].run(leave)
            finally:
                del self.partitions[number]

    def _refuse(self, topic: str, rejected: Rejected) -> None:
        self._stats.received += 1
        self._outcomes.reject(topic, rejected)
