"""From a checkpoint and the journal after it, back to where a stream was when it stopped."""

import contextlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.engine.keys import SnapshotBatch
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.runner import Entry, answer_entry, answer_latest
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.errors import ConfigError
from tvopt_stream.store.sqlite.journal import RECEIPTS_KEPT, Checkpoint
from tvopt_stream.store.sqlite.store import StateReader


class Recovered(NamedTuple):
    checkpoint: Checkpoint
    cut: SnapshotBatch
    """The keys that the journal changed. Nothing is written: that is the caller's part."""
    backlog: list[Entry]
    """Messages that were saved, but not yet processed."""
    last: int


def as_stored(config: StreamConfig) -> str:
    return config.model_dump_json(exclude_unset=True, by_alias=True)


def recover(
    store: StateReader, stream: str, current: StreamConfig | None, limits: Limits
) -> Recovered:
    """`current` is None for a stream that the config no longer has."""
    checkpoint = store.checkpoint(stream)
    pages = store.pages(stream)
    processed = max([checkpoint.position, *(page.processed for page in pages)])
    confirmed = max((page.confirmed for page in pages), default=0)
    entries = [entry for page in pages for entry in page.entries if entry[0] > checkpoint.position]
    outbox, cut = list(checkpoint.outbox), SnapshotBatch()

    done = [entry for entry in entries if entry[0] <= processed]
    engine = _engine_as_it_was(store, stream, checkpoint, current, limits) if done else None
    if engine is None:
        processed = checkpoint.position
    else:
        outbox += _replay(engine, done, dict(group for page in pages for group in page.groups))
        engine.keys.begin_cut()
        cut = engine.keys.finish_cut() or cut

    receipts = [*checkpoint.receipts, *(receipt for page in pages for receipt in page.receipts)]
    return Recovered(
        checkpoint._replace(
            position=processed,
            outbox=[message for message in outbox if message.position > confirmed],
            receipts=receipts[-RECEIPTS_KEPT:],
        ),
        cut,
        backlog=[entry for entry in entries if entry[0] > processed],
        last=max([processed, *(page.last for page in pages)]),
    )


def _engine_as_it_was(
    store: StateReader,
    stream: str,
    checkpoint: Checkpoint,
    current: StreamConfig | None,
    limits: Limits,
) -> StreamEngine | None:
    """Frames that were answered under an earlier config must have that config's effect."""
    # Keys had left memory in between, so more of them may appear than the limit allows at once.
    limits = limits.model_copy(update={"keys": 2**62})
    build = partial(
        StreamEngine, stream, limits=limits, shelf=partial(store.state_of, stream), quiet=True
    )
    engine = None
    if current is None or as_stored(current) != checkpoint.config:
        with contextlib.suppress(ValidationError, ConfigError):
            earlier = StreamConfig.model_validate_json(
                checkpoint.config, context={"folder": Path()}
            )
            if not earlier.problem.runs_user_code:  # only the config file may name code to run
                engine = build(earlier)
    if engine is None and current is not None:
        engine = build(current)
    if engine is not None:
        for due_at, key in store.alarms(stream):
            engine.wake_at(due_at, key)
    return engine


def _replay(
    engine: StreamEngine, entries: Sequence[Entry], groups: dict[int, int]
) -> list[Outgoing]:
    if engine.config.overload != "latest":
        return [message for entry in entries for message in answer_entry(engine, entry)]
    outbox, at = [], 0
    while at < len(entries):
        first = entries[at][0]
        size = groups.get(first, first) - first + 1
        outbox += answer_latest(engine, entries[at : at + size])
        at += size
    return outbox
