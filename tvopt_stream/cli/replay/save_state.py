"""`replay --save-state`: what a file taught goes into the state file, for `run` to start from."""

import time
from collections.abc import Callable, Iterator
from itertools import islice

from tvopt_stream.codec import seal, unseal
from tvopt_stream.config.root import Config
from tvopt_stream.engine.snapshots import Snapshot
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.errors import ConfigError
from tvopt_stream.hints import did_you_mean
from tvopt_stream.ingest.sources import LONGEST_KEY
from tvopt_stream.store.sqlite.admin import install
from tvopt_stream.store.sqlite.store import open_store

_KEYS_SHOWN = 5


def check_saving(config: Config, key: str | None) -> None:
    """Fail before the replay rather than after it, as when a daemon holds the state file."""
    if config.state.path is None:
        raise ConfigError("--save-state: state.path is empty, so no state is kept")
    if key is not None and not 0 < len(key) <= LONGEST_KEY:
        raise ConfigError(f"--key: a key has 1 to {LONGEST_KEY} characters")
    with open_store(config.state):
        pass


def save_state(
    config: Config, engine: StreamEngine, key: str | None, has_topics: bool
) -> Iterator[str]:
    """Store the engine's keys, and say what was done. `has_topics` is true of a recording."""
    batch = engine.keys.snapshot()
    names = [snapshot.key for snapshot in batch if snapshot.k]
    needs_levels = not has_topics and any({*"+#"} & {*f} for f in engine.config.subscriptions)
    new_name = _renaming(names, key, needs_levels and engine.config.has_keys_in_payload)
    saved = [name for name in map(new_name, names) if name is not None]
    now = time.time()
    snapshots = (
        _as_of(now, name, snapshot)
        for snapshot in batch
        if snapshot.k and (name := new_name(snapshot.key)) is not None
    )
    with open_store(config.state) as store:
        replaced = install(store, config, engine.name, snapshots)
    shown = ", ".join(map(repr, islice(saved, _KEYS_SHOWN))) + ", ..." * (len(saved) > _KEYS_SHOWN)
    keys = f"the key {shown}" if len(saved) == 1 else f"{len(saved)} keys ({shown})"
    yield f"Saved {keys} in {config.state.path}; `run` carries on from there"
    if replaced:
        yield f"The earlier state of {replaced} of them is set aside: see `tvopt-stream state list`"
    if needs_levels and key is None:
        yield (
            f"But `run` names its keys by the wildcards in {engine.config.subscriptions[0]!r}. "
            "Give those levels as --key, or it will not find this state"
        )
    if config.cluster is not None:
        yield "A cluster does not read that file; `tvopt-stream cluster import` moves it in"


def _renaming(names: list[str], key: str | None, is_prefix: bool) -> Callable[[str], str | None]:
    """The name under which `run` will know each key; None for one that is not saved."""
    if key is None:
        return lambda name: name
    if is_prefix:  # the topic's wildcard levels come before the `key` fields
        return lambda name: f"{key}/{name}"
    if key not in names and len(names) > 1:
        hint = did_you_mean(key, names[:10_000])
        raise ConfigError(f"--key: the file has {len(names)} keys, and none is {key!r}{hint}")
    return lambda name: key if name == key or len(names) == 1 else None


def _as_of(now: float, name: str, snapshot: Snapshot) -> Snapshot:
    """The key as if it was last heard now: the file's pauses and clock are not the daemon's."""
    state = unseal(snapshot.state) | {"last_seen": now, "silence": [0.0, 0.0]}
    return Snapshot(name, snapshot.k, now, None, seal(state))
