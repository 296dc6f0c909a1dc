"""Looking at stored state, and changing it by hand."""

from collections.abc import Iterator
from typing import Any

from tvopt_stream.codec import unseal
from tvopt_stream.config.root import Config
from tvopt_stream.engine.keys import Snapshot
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.hints import did_you_mean
from tvopt_stream.store.sqlite.journal import Commit
from tvopt_stream.store.sqlite.recovery import Recovered, recover
from tvopt_stream.store.sqlite.store import AsideRow, StateReader, Store


def current_snapshots(store: StateReader, config: Config, stream: str) -> Iterator[Snapshot]:
    """A stream's keys as of the last commit: the journal is replayed in memory."""
    changed = {each.key: each for each in _recover(store, config, stream).cut.snapshots}
    for snapshot in store.snapshots(stream):
        yield changed.pop(snapshot.key, snapshot)
    yield from (changed[key] for key in sorted(changed))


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
    _settle(store, config, stream)
    if key is None:
        keys = [snapshot.key for snapshot in store.snapshots(stream)]
    else:
        keys = [find_key(store, config, stream, key).key]
    store.reset(stream, keys)
    return len(keys)


def restore(store: Store, config: Config, row_id: int) -> AsideRow:
    row = find_set_aside(store, row_id)
    state = opened(row.state)
    _settle(store, config, row.stream)
    snapshot = Snapshot(row.key, state["k"], state["last_seen"], None, row.state)
    store.put_back(row_id, row.stream, snapshot)
    return row


def _settle(store: Store, config: Config, stream: str) -> None:
    """Fold the journal into the snapshots, so that no replay undoes a change to them."""
    recovered = _recover(store, config, stream)
    store.commit([Commit(stream, checkpoint=(recovered.checkpoint, recovered.cut))])


def _recover(store: StateReader, config: Config, stream: str) -> Recovered:
    if stream not in (stored := store.streams()):
        raise ConfigError(f"no state is stored for stream {stream!r}{did_you_mean(stream, stored)}")
    return recover(store, stream, config.streams.get(stream), config.limits)
