"""From entries of a stream's log, through its engine, to what is published."""

import time
from collections.abc import Sequence

from tvopt_stream.engine.entries import Entry
from tvopt_stream.engine.output import Outgoing, output_topic, to_json
from tvopt_stream.engine.set_points import SetPoints
from tvopt_stream.engine.stream import StreamEngine

REQUEST_SECONDS = 10.0
"""How long a format's request, such as for a Sparkplug birth, is worth sending."""


class Encoder:
    """Has the engine answer entries, and encodes its predictions and set points."""

    def __init__(self, engine: StreamEngine, *, quiet: bool = False) -> None:
        self._set_points = SetPoints(engine.stats, quiet=quiet) if engine.config.publish else None
        self._engine = engine
        self._latest = engine.config.overload == "latest"

    def answer(self, group: Sequence[Entry], *, quick_only: bool = False) -> list[Outgoing]:
        """A group is one entry, or those that the `latest` policy takes together."""
        engine, (position, newest) = self._engine, group[-1]
        waited = max(time.time() - newest.arrival, 0.0)
        if self._latest:
            ticks = engine.latest_ticks([message for _, message in group], waited, quick_only)
        else:
            ticks = engine.ticks(newest, waited, quick_only)
        outgoing = []
        for key, answer, message in ticks:
            if not key.output_topic:
                key.output_topic = output_topic(
                    engine.config.output, engine.name, key.name
                ).encode()
            outgoing.append(Outgoing(key.output_topic, to_json(answer), position))
            if self._set_points is not None:
                outgoing += self._set_points.of(answer, message, position)
        if requests := engine.decoder.requests:
            expires = time.time() + REQUEST_SECONDS
            outgoing += (
                Outgoing(topic.encode(), body, expires=expires) for topic, body in requests
            )
            requests.clear()
        return outgoing
