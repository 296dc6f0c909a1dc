"""Moving state from a single node's file into a cluster, and back."""

import asyncio
import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tvopt_stream.config.root import Config
from tvopt_stream.engine.keys import QuarantinedState, SnapshotBatch
from tvopt_stream.engine.output import Outgoing
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.message import Message
from tvopt_stream.service.cluster.publisher import Publisher
from tvopt_stream.store.jetstream.checkpoints import CheckpointStore
from tvopt_stream.store.jetstream.layout import JetStreamLayout
from tvopt_stream.store.jetstream.pages import (
    PageNote,
    Routes,
    finished_seq,
    from_page,
    partition_of,
    to_page,
)
from tvopt_stream.store.jetstream.session_store import (
    SessionStore,
    StoredSession,
    rows_of_a_node,
    stored_session,
)
from tvopt_stream.store.sqlite.admin import current_snapshots
from tvopt_stream.store.sqlite.journal import Checkpoint, Commit, Page
from tvopt_stream.store.sqlite.recovery import Recovered, as_stored, recover
from tvopt_stream.store.sqlite.store import StateReader, Store
from tvopt_stream.tasks import run_with_helpers

BROKER_SECONDS = 10.0


class Moved(NamedTuple):
    keys: int
    waiting: int
    """Frames that the state does not cover yet."""


async def is_in_use(storage: JetStreamLayout) -> bool:
    """Whether the cluster has any key or frame of the stream."""
    if not await storage.exists():
        return False
    for number in range(storage.config.partitions):
        last = await storage.log(number).last()
        if await storage.segment_ids(number) or (last and PageNote(*last.note).messages):
            return True
    return False


async def move_in(store: StateReader, config: Config, storage: JetStreamLayout) -> Moved:
    """In place of whatever the cluster had of the stream. No worker may be running."""
    name, partitions = storage.stream, storage.config.partitions
    recovered = recover(store, name, config.streams[name], config.limits)
    await _publish(config, name, recovered.checkpoint.outbox)
    cuts: dict[int, SnapshotBatch] = defaultdict(SnapshotBatch)
    for snapshot in current_snapshots(store, config, name):
        cuts[partition_of(snapshot.key, partitions)].snapshots.append(snapshot)
    stored = (
        QuarantinedState(r.key, r.reason, r.state) for r in store.set_aside() if r.stream == name
    )
    for aside in (*stored, *recovered.cut.set_aside):
        cuts[partition_of(aside.key, partitions)].set_aside.append(aside)

    # A file that was exported has never had a session, and the cluster's goes on.
    session = StoredSession(store.client_id(), recovered.checkpoint.subscriptions)
    if not session.subscriptions:
        session = await stored_session(storage) or session
    await storage.delete()
    await storage.provide()
    for number, cut in cuts.items():
        saves = CheckpointStore(storage, number)
        await saves.claim()
        await saves.save(0, cut)
    await _log_backlog(config, storage, recovered)
    ledger = SessionStore(storage)
    ledger.session = session
    await ledger.claim(())
    await ledger.append([rows_of_a_node(recovered.checkpoint.receipts)])
    return Moved(
        keys=sum(len(cut.snapshots) for cut in cuts.values()),
        waiting=sum(message.topic is not None for _, message in recovered.backlog),
    )


async def copy_out(store: Store, config: Config, storage: JetStreamLayout) -> Moved:
    """Each partition as of its latest save, with the frames that follow as the node's backlog."""
    name, keys, logs = storage.stream, 0, []
    checkpoint = Checkpoint(config=as_stored(config.streams[name]))
    for number in range(storage.config.partitions):
        saves = CheckpointStore(storage, number)
        await saves.look()
        cut = SnapshotBatch(list(saves.shelf.since(0)), [each async for each in saves.set_aside()])
        store.commit([Commit(name, checkpoint=(checkpoint, cut))])
        keys, position = keys + len(cut.snapshots), saves.head.position
        pages = storage.log(number).records(finished_seq(position))
        logs.append([each async for page in pages for at, each in from_page(page) if at > position])

    routes = Routes(config, name, storage.config.partitions)
    backlog: list[Message] = []
    for message in heapq.merge(*logs, key=lambda message: message.arrival):
        is_a_copy = backlog[-1:] == [message] and len(routes.of(message)) > 1
        if message.topic is not None and not is_a_copy:
            backlog.append(message)
    store.commit([Commit(name, Page(list(enumerate(backlog, 1)), (), (), len(backlog), 0, 0))])
    return Moved(keys, len(backlog))


async def _log_backlog(config: Config, storage: JetStreamLayout, recovered: Recovered) -> None:
    partitions = storage.config.partitions
    routes = Routes(config, storage.stream, partitions)
    logs = [storage.log(number) for number in range(partitions)]
    for _, message in recovered.backlog:
        from_mqtt = message.topic is not None
        for number in routes.of(message) if from_mqtt else range(partitions):
            note = PageNote((logs[number].note or PageNote()).messages + from_mqtt)
            await logs[number].append(to_page([message]), note)


async def _publish(config: Config, name: str, owed: Sequence[Outgoing]) -> None:
    if not owed:
        return
    stats = StreamStats(name, config.streams[name])
    outlet = Publisher(config, stats, None, lambda: False)
    outlet.publish(list(owed))
    try:
        await run_with_helpers(
            asyncio.wait_for(outlet.confirmed(), BROKER_SECONDS), outlet.link.run()
        )
    except TimeoutError:
        raise Failure(
            f"stream {name} owes the broker {len(owed)} predictions, and cannot deliver them: "
            f"{stats.not_ready or 'it does not confirm them'}"
        ) from None
