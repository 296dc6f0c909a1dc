"""Noticing a broker that answers pings but does not confirm a message.

RabbitMQ does so after a message that is too large, and then confirms no later one either. But a
broker with a full disk does so too, so a message is blamed only if another passes in between.
"""

import asyncio
import random

from tvopt_stream.engine.output import Outgoing
from tvopt_stream.mqtt.connection import Connection
from tvopt_stream.mqtt.outbox import Outbox

LOOK_SECONDS = 0.5
PATIENCE_SECONDS = 4.0
"""After the broker has read a message. Far above the disk write that a PUBACK may await."""


class StallWatch:
    """Watches the oldest message in flight."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.stalled: Outgoing | None = None
        """The message that the last stall began with."""
        self._control: Outgoing | None = None

    def add_control(self) -> None:
        """If the stalled message is next, send a copy of another topic's oldest ahead of it."""
        waiting = self._outbox.waiting
        if waiting and (first := waiting[0]) is self.stalled:
            others = {each.topic: each for each in reversed(waiting) if each.topic != first.topic}
            if others:  # at random, since the broker may refuse that one too
                self._control = random.choice(list(others.values()))._replace(position=0)
                self._outbox.add(self._control, first=True)

    def withdraw_control(self) -> None:
        if self._control is not None:
            self._outbox.withdraw(self._control)
            self._control = None

    async def next_stall(self, connection: Connection) -> tuple[Outgoing, bool]:
        """The message that is not confirmed, and whether the last stall began with it too."""
        outbox = self._outbox
        while True:
            oldest = outbox.oldest_in_flight
            await asyncio.sleep(LOOK_SECONDS)
            if oldest is None or oldest is not outbox.oldest_in_flight:
                continue
            await connection.ping()  # the broker has now read it
            again = oldest is self.stalled
            await asyncio.sleep(PATIENCE_SECONDS / 2 if again else PATIENCE_SECONDS)
            await connection.ping()  # and we have read all that it has sent since
            if oldest is outbox.oldest_in_flight:
                if oldest is not self._control:
                    self.stalled = oldest
                return oldest, again
