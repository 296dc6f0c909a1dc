"""Topics that serve several keys, as one tariff serves all homes.

Their values are kept under a key of their own, with the names of the keys that follow them. A
follower gets each later message as if it were its own, and a newcomer first gets what is kept.
In a cluster, each partition keeps such a copy for its keys.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import cast

from tvopt_stream.engine.keys import KeyState, KeyTable
from tvopt_stream.ingest.address import shared_key
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.signals.joiner import Joiner
from tvopt_stream.signals.pipeline import Pipeline
from tvopt_stream.signals.signal import Moment


class Sharing:
    """Keeps the followers of a stream's shared topics. `owns` picks this engine's keys."""

    def __init__(
        self, decoder: Decoder, keys: KeyTable, owns: Callable[[str], bool] | None
    ) -> None:
        self._keys, self._owns = keys, owns
        self._sources = {source.topic_filter for source in decoder.shared_sources}
        self._depths = sorted({source.depth for source in decoder.shared_sources})

    def follow(self, key: KeyState, record: Record, now: float) -> None:
        """Before the key is offered a record of its own."""
        joiner, parts = _joiner(key), key.name.split("/")
        is_blank = not joiner.held  # also a follower whose state was reset
        for depth in self._depths:
            shared = self._keys.for_change(shared_key("/".join(parts[:depth])), now, False)
            shared.hear(now)
            followers = _followers(shared)
            if (is_blank or key.name not in followers) and joiner.held.updates(record.fields):
                followers[key.name] = None
                joiner.held.adopt(_joiner(shared).held, _moment(key, record).t)

    def copies(self, record: Record) -> Iterator[Record]:
        """Keep a shared record, and give each follower's copy. Raises `Rejected` for a repeat."""
        now = record.message.arrival
        shared = self._keys.for_change(record.key, now)
        shared.hear(now)
        _joiner(shared).held.take_in(record, _moment(shared, record))
        for name in [*_followers(shared)]:
            if self._is_waiting(name, record):
                yield replace(record, key=name)
            else:  # it follows again with its next message
                del _followers(self._keys.for_change(record.key, now))[name]

    def _is_waiting(self, name: str, record: Record) -> bool:
        """Whether a key can make a frame with no new message of its own."""
        if self._owns is not None and not self._owns(name):
            return False
        try:
            key = self._keys.for_change(name, record.message.arrival)
        except Rejected:  # past `limits.keys`
            return False
        is_waiting = _joiner(key).held.has_own_readings(_moment(key, record), self._sources)
        self._keys.forget_if_blank(key)
        return is_waiting


def _joiner(key: KeyState) -> Joiner:
    return cast(Joiner, cast(Pipeline, key.framer).joiner)


def _moment(key: KeyState, record: Record) -> Moment:
    timeline = _joiner(key).timeline
    return timeline.of_frame(timeline.moment(record, record.stamp))


def _followers(key: KeyState) -> dict[str, None]:
    return cast(Pipeline, key.framer).followers
