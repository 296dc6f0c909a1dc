"""Noticing a broker that answers pings but does not confirm a message.

RabbitMQ does so after a message that is too large, and then confirms no later one either. But a
broker with a full disk does so too, so a message is blamed only if another passes in between.
"""

import asyncio
import random
from collections.abc import Iterable

from tvopt_stream.engine.output import Outgoing
from tvopt_stream.mqtt.connection import Connection
from tvopt_stream.mqtt.outbox import Outbox, size_of
from tvopt_stream.tasks import wait_event

LOOK_SECONDS, QUICK_LOOK_SECONDS = 0.5, 0.05
PATIENCE_SECONDS = 4.0
"""After the broker has read a message. Far above the disk write that a PUBACK may await."""
SHORT_PATIENCE_SECONDS = 0.3
"""For a message of an untried size that holds others up. RabbitMQ syncs its disk each 0.2 s."""
SLOWER_THAN_OTHERS = 8
"""On a slow broker, that patience is this many times what another message took."""
SLOWEST_BYTES_A_SECOND = 2e6
"""And a large message gets the time in which an SD card would store it."""


class StallWatch:
    """Watches the oldest message in flight."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.stalled: Outgoing | None = None
        """The message that the last stall began with."""
        self.largest_taken = 0
        """Bytes of topic and payload. A larger message is of an untried size."""
        self.largest_sent = 0
        self.lone_seconds = 0.0
        """How long the broker took to confirm the last message that was sent alone."""
        self._sent_larger = asyncio.Event()
        self._control: Outgoing | None = None

    def sent_untried(self, size: int) -> None:
        self.largest_sent = max(self.largest_sent, size)
        self._sent_larger.set()

    def taken(self, messages: Iterable[Outgoing]) -> None:
        self.largest_taken = max([self.largest_taken, *map(size_of, messages)])

    def add_control(self) -> None:
        """If the stalled message is next, send a copy of another topic's oldest ahead of it."""
        waiting = self._outbox.waiting
        if waiting and (first := waiting[0]) is self.stalled:
            others = {each.topic: each for each in reversed(waiting) if each.topic != first.topic}
            if choices := [*others.values()]:
                known = [each for each in choices if size_of(each) <= self.largest_taken]
                smaller = [each for each in choices if size_of(each) < size_of(first)]
                # At random, since the broker may refuse that one too.
                self._control = random.choice(known or smaller or choices)._replace(position=0)
                self._outbox.add(self._control, first=True)

    def disconnected(self) -> None:
        self.largest_sent = 0
        if self._control is not None:
            self._outbox.withdraw(self._control)
            self._control = None

    async def next_stall(self, connection: Connection) -> tuple[Outgoing, bool]:
        """The message that is not confirmed, and whether the last stall began with it too."""
        outbox = self._outbox
        while True:
            oldest = outbox.oldest_in_flight
            if self.largest_sent > self.largest_taken:
                await asyncio.sleep(QUICK_LOOK_SECONDS)
            else:
                self._sent_larger.clear()
                await wait_event(LOOK_SECONDS, self._sent_larger)
            if oldest is None or oldest is not outbox.oldest_in_flight:
                continue
            await connection.ping()  # the broker has now read it
            if (suspect := await self._wait_for(oldest)) is None:
                continue
            await connection.ping()  # and we have read all that it has sent since
            if oldest is outbox.oldest_in_flight:
                again = suspect is self.stalled
                if suspect is not self._control:
                    self.stalled = suspect
                return suspect, again

    async def _wait_for(self, oldest: Outgoing) -> Outgoing | None:
        """The message to suspect once the patience is over, or None if `oldest` is confirmed."""
        loop = asyncio.get_running_loop()
        started = loop.time()
        patience = PATIENCE_SECONDS / 2 if oldest is self.stalled else PATIENCE_SECONDS
        short = max(SHORT_PATIENCE_SECONDS, SLOWER_THAN_OTHERS * self.lone_seconds)
        short += self.largest_sent / SLOWEST_BYTES_A_SECOND
        while oldest is self._outbox.oldest_in_flight:
            if (waited := loop.time() - started) >= patience:
                return oldest
            if waited >= short and (untried := self._untried_in_the_way()):
                return untried
            await asyncio.sleep(QUICK_LOOK_SECONDS)
        return None

    def _untried_in_the_way(self) -> Outgoing | None:
        """A message in flight of an untried size, if a smaller one of another topic waits too."""
        sent = self._outbox.in_flight.values()
        untried = next((each for each in sent if size_of(each) > self.largest_taken), None)
        if untried is None or untried is self._control:
            return None
        others = (each for each in self._outbox if each.topic != untried.topic)
        return untried if any(size_of(each) < size_of(untried) for each in others) else None
