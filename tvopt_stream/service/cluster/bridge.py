"""From the broker into a stream's partitions. MQTT is acknowledged only after JetStream has."""

import asyncio
import contextlib
from collections.abc import Callable

import orjson
import structlog
from nats.aio.msg import Msg

from tvopt_stream.service.intake import Intake
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.log_writer import LogWriter
from tvopt_stream.tasks import run_with_helpers


class Bridge(Intake):
    """The one intake that a stream has in the cluster. Owners ask it for alarms through NATS."""

    on_subscribed: Callable[[], None]
    _log: LogWriter

    async def run(self, layout: JetStreamLayout, leave: asyncio.Event) -> None:
        def hear(request: Msg) -> None:
            with contextlib.suppress(ValueError, TypeError):
                partition, due_at = orjson.loads(request.data)
                if partition in range(layout.config.partitions):
                    self.set_alarm(partition, due_at)

        async def close_on_leave() -> None:
            try:
                await leave.wait()
            finally:
                self.close()
                closed.set()

        structlog.get_logger().info("bridging", stream=layout.stream)
        closed = asyncio.Event()
        async with layout.connection.listening(layout.clock_subject, hear):
            await run_with_helpers(self._log.run(closed), self.run_link(), close_on_leave())

    def subscribed(self) -> None:
        super().subscribed()
        self.on_subscribed()
