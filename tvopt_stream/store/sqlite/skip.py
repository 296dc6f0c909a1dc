"""Passing over a frame that blocks its stream, and would again after each restart."""

import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from tvopt_stream.config.root import Config
from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.engine.snapshots import QuarantinedState
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.kinds.base import stream_models
from tvopt_stream.store.sqlite.admin import fold_journal
from tvopt_stream.store.sqlite.records import Commit, Page
from tvopt_stream.store.sqlite.store import Store


class Skipped(NamedTuple):
    messages: int
    held_values: bool


def skip(store: Store, config: Config, stream: str, key: str) -> Skipped:
    """Set aside all that would give the key a frame before its next message."""
    if (settings := config.streams.get(stream)) is None:
        raise ConfigError(f"the config has no stream {stream!r}")
    recovered = fold_journal(store, config, stream)
    new_engine = partial(
        StreamEngine,
        *(stream, settings, config.limits),
        models=stream_models(stream, settings, config.limits),
        load_snapshot=partial(store.state_of, stream),
    )
    keys_in = new_engine().keys_in
    found = [entry for entry in recovered.backlog if key in keys_in(entry[1])]
    times = [(at, ClockEvent.at(message.arrival, message.queued)) for at, message in found]
    page = Page(times, (), (), recovered.last, recovered.checkpoint.position, recovered.confirmed)
    kept = [QuarantinedState.of_message(each, f"key {key} skipped by hand") for _, each in found]
    store.commit([Commit(stream, page, quarantined=kept)])
    engine = new_engine()
    if has_held := store.state_of(stream, key) is not None and _empty_join(engine, key):
        store.replace(stream, engine.keys.snapshot(), "its join was emptied by hand")
    elif not found:
        raise ConfigError(f"no message or clock frame of key {key!r} waits in stream {stream}")
    return Skipped(len(found), has_held)


def _empty_join(engine: StreamEngine, key: str) -> bool:
    """If its clock or a shared topic could make a frame of what it holds. The model is kept."""
    now = time.time()
    framer = engine.keys.for_change(key, now).framer
    if framer.due_at is None and not engine.decoder.shared_sources:
        return False
    void = Record(key, Fields({}), Message(None, b"", now), b"", None, reset="skipped by hand")
    while framer.due_at is not None:  # the frames that it still owes
        with suppress(Rejected):
            if framer.closed_by(void) is None:
                break
    with suppress(Rejected):
        framer.offer(void)
    return True
