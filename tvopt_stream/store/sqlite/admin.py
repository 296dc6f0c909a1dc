"""Looking at stored state, and changing it by hand."""

from collections.abc import Iterable, Iterator
from typing import Any

from tvopt_stream.codec import unseal
from tvopt_stream.config.root import Config
from tvopt_stream.engine.snapshots import Snapshot, SnapshotBatch
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.hints import did_you_mean
from tvopt_stream.store.sqlite.records import Checkpoint, Commit
from tvopt_stream.store.sqlite.recovery import Recovered, as_stored, recover
from tvopt_stream.store.sqlite.store import AsideRow, StateReader, Store


def current_snapshots(store: StateReader, config: Config, stream: str) -> Iterator[Snapshot]:
    """A stream's keys as of the last commit. The journal is replayed, and the file not changed."""
    changed = _recover(store, config, stream).batch
    yield from (each for each in store.snapshots(stream) if changed.state_of(each.key) is None)
    yield from changed


def find_key(store: StateReader, config: Config, stream: str, key: str) -> Snapshot:
    names = []
    for snapshot in current_snapshots(store, config, stream):
        if snapshot.key == key:
            return snapshot
        names.append(snapshot.key)
    raise ConfigError(f"stream {stream} has no key {key!r}{did_you_mean(key, names[:10_000])}")


def find_set_aside(store: StateReader, row_id: int) -> AsideRow:
    for row in store.set_aside():
        if row.id == row_id:
            return row
    raise ConfigError(f"nothing is set aside as {row_id}; see `tvopt-stream state list`")


def opened(sealed: bytes) -> dict[str, Any]:
    try:
        state: dict[str, Any] = unseal(sealed)
    except ValueError as error:
        raise Failure(f"that state is corrupt: {error}") from None
    return state


def reset(store: Store, config: Config, stream: str, key: str | None) -> int:
    """Set a key's state aside, or every key's, and say how many that was."""
    fold_journal(store, config, stream)
    if key is None:
        keys = [snapshot.key for snapshot in store.snapshots(stream)]
    else:
        keys = [find_key(store, config, stream, key).key]
    store.reset(stream, keys)
    return len(keys)


def restore(store: Store, config: Config, row_id: int) -> AsideRow:
    row = find_set_aside(store, row_id)
    state = opened(row.state)
    if "payload" in state:
        raise ConfigError(f"{row_id} is a message, not a key's state; `state message` prints it")
    fold_journal(store, config, row.stream)
    snapshot = Snapshot(row.key, state["k"], state["last_seen"], None, row.state)
    store.replace(row.stream, [snapshot], "replaced by hand", restored=row_id)
    return row


def install(store: Store, config: Config, stream: str, snapshots: Iterable[Snapshot]) -> int:
    """Store keys that were made elsewhere, and say how many stored ones were set aside for them."""
    if stream in store.streams():
        fold_journal(store, config, stream)
    else:
        checkpoint = Checkpoint(config=as_stored(config.streams[stream]))
        store.commit([Commit(stream, checkpoint=(checkpoint, SnapshotBatch()))])
    return store.replace(stream, snapshots, "replaced by replay --save-state")


def silent_keys(store: StateReader, config: Config, stream: str, since: float) -> list[str]:
    """The keys that have sent nothing since that time."""
    snapshots = current_snapshots(store, config, stream)
    return [each.key for each in snapshots if (each.last_seen or 0.0) < since]


def prune(store: Store, config: Config, stream: str, since: float) -> list[str]:
    """Delete the keys that have sent nothing since that time, and return their names."""
    fold_journal(store, config, stream)
    keys = silent_keys(store, config, stream, since)
    store.delete(stream, keys)
    return keys


def fold_journal(store: Store, config: Config, stream: str) -> Recovered:
    """Fold the journal into the snapshots, so that no replay undoes a change to them."""
    recovered = _recover(store, config, stream)
    store.commit([Commit(stream, checkpoint=(recovered.checkpoint, recovered.batch))])
    return recovered


def _recover(store: StateReader, config: Config, stream: str) -> Recovered:
    if stream not in (stored := store.streams()):
        raise ConfigError(f"no state is stored for stream {stream!r}{did_you_mean(stream, stored)}")
    return recover(store, stream, config.streams.get(stream), config.limits)
