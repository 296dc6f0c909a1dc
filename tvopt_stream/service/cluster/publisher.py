"""A worker's way out for one stream's predictions, and the turns that its partitions take.

One partition ticks at a time. A user's code is thus never run by two threads, and busy threads
never crowd out the event loop.
"""

import asyncio
import secrets
from collections.abc import Callable

from tvopt_stream.config.root import Config
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Runner
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.mqtt.link import Link, Listener, Session
from tvopt_stream.service.discovery import Announcer

FIRST_LOOK, LONGEST_LOOK = 0.002, 0.1


class Publisher(Listener):
    def __init__(
        self,
        config: Config,
        stats: StreamStats,
        announcer: Announcer | None,
        may_tick: Callable[[], bool],
    ) -> None:
        client_id = f"{config.mqtt.client_id or 'tvopt'}-{stats.name}-{secrets.token_hex(4)}"
        session = Session(client_id, persistent=False)
        self.link = Link(config.mqtt, config.limits, session, stats, self)
        self._announcer = announcer
        self._may_tick = may_tick
        self._published = 0
        self._ticking: Runner | None = None
        self._waiting: dict[Runner, None] = {}

    def connected(self, session_present: bool) -> None:
        if self._announcer is not None:
            self._announcer.forget()

    def outbox_shrank(self) -> None:
        self._call_next()

    def take_turn(self, runner: Runner) -> bool:
        """If not now, the runner is woken when it may try again."""
        if self._ticking is None and not self.link.outbox_full and self._may_tick():
            self._ticking = runner
            return True
        self._waiting[runner] = None
        return False

    def is_ticking(self, runner: Runner) -> bool:
        return self._ticking is runner

    def end_turn(self) -> None:
        self._ticking = None
        self._call_next()

    def publish(self, predictions: list[Outgoing]) -> None:
        announcer, link = self._announcer, self.link
        for topic, payload, _, retain in (
            announcer.before(predictions) if announcer else predictions
        ):
            self._published += 1
            link.publish(Outgoing(topic, payload, self._published, retain))
        link.flush()

    async def confirmed(self) -> None:
        """Wait until the broker has all that was published before this call."""
        last, pause = self._published, FIRST_LOOK
        while (oldest := next(iter(self.link.outbox), None)) and oldest.position <= last:
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_LOOK)

    def _call_next(self) -> None:
        if self._ticking is None:
            waiting, self._waiting = self._waiting, {}
            for runner in waiting:
                runner.wake()
