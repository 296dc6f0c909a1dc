"""A stream's keys: in memory while they are active, on a shelf as packed state otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

import structlog

from tvopt_stream.codec import pack, seal, unseal
from tvopt_stream.engine.stats import KeyStats
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.framer import Framer
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.base import Model

log = structlog.get_logger()

SHORTEST_IDLE = 900.0
LONGEST_IDLE = 7 * 86400.0
SILENCES_BEFORE_IDLE = 3
SILENCE_MEMORY = 30 * 86400.0

LoadSnapshot = Callable[[str], bytes | None]
"""Finds the packed state of a key that is not in memory."""


class SnapshotError(Failure):
    """The shelf cannot be read. The message that needed it is not at fault, and must be kept."""


@dataclass(slots=True)
class KeyState:
    name: str
    model: Model
    framer: Framer
    k: int = 0
    last_seen: float | None = None
    longest_silence: float = 0.0
    silence_ended: float = 0.0
    alarm: float | None = None
    """The `due_at` of its framer that the engine has an alarm for."""
    stats: KeyStats | None = None
    output_topic: bytes = b""

    def hear(self, arrival: float) -> None:
        """Learn how long the key can be silent while healthy, as one that reports on change is."""
        if self.last_seen is not None:
            silence = arrival - self.last_seen
            if silence > self.longest_silence or arrival - self.silence_ended > SILENCE_MEMORY:
                self.longest_silence, self.silence_ended = silence, arrival
        self.last_seen = arrival

    def is_idle(self, now: float, idle_after: float | None, period: float | None) -> bool:
        if idle_after is None:
            usual = SILENCES_BEFORE_IDLE * max(self.longest_silence, period or 0.0)
            idle_after = min(max(usual, SHORTEST_IDLE), LONGEST_IDLE)
        return self.alarm is None and now - (self.last_seen or 0.0) >= idle_after


class Snapshot(NamedTuple):
    key: str
    k: int
    last_seen: float | None
    due_at: float | None
    state: bytes


class QuarantinedState(NamedTuple):
    key: str
    reason: str
    state: bytes


@dataclass(slots=True)
class SnapshotBatch:
    """The keys that changed since the last cut, all as they were at one moment."""

    snapshots: list[Snapshot] = field(default_factory=list)
    set_aside: list[QuarantinedState] = field(default_factory=list)


class KeyTable:
    def __init__(
        self,
        stream: str,
        new_model: Callable[[], Model],
        new_framer: Callable[[], Framer],
        shelf: LoadSnapshot,
        limit: int,
    ) -> None:
        self._stream = stream
        self._new_model = new_model
        self._new_framer = new_framer
        self._shelf = shelf
        self._limit = limit
        self._blank_framer = pack(new_framer().state())
        self.resident: dict[str, KeyState] = {}
        self.changed: dict[str, KeyState] = {}
        self._set_aside: list[QuarantinedState] = []
        self._cut = SnapshotBatch()
        self._not_yet_cut: dict[str, KeyState] = {}

    def for_change(self, name: str) -> KeyState:
        """The key, from memory, the shelf or new. An open cut takes its copy first."""
        key = self.changed.get(name)
        if key is None:
            key = self.resident.get(name) or self._bring_in(name)
            if self._not_yet_cut.pop(name, None) is not None:
                self._copy_into_cut(key)
            self.changed[name] = key
        return key

    def forget_if_blank(self, key: KeyState) -> None:
        """A key that has sent nothing usable takes neither memory nor disk."""
        if key.k == 0 and pack(key.framer.state()) == self._blank_framer:
            self.resident.pop(key.name, None)
            self.changed.pop(key.name, None)

    def begin_cut(self) -> None:
        """Fix the moment. Copying is left to `finish_cut`, so that ticks go on in between."""
        self._not_yet_cut, self.changed = self.changed, {}
        self._cut, self._set_aside = SnapshotBatch(set_aside=self._set_aside), []

    def finish_cut(self, seconds: float = float("inf")) -> SnapshotBatch | None:
        """Copy keys for about that long, and return the cut once it is whole."""
        deadline = perf_counter() + seconds
        while self._not_yet_cut:
            self._copy_into_cut(self._not_yet_cut.popitem()[1])
            if self._not_yet_cut and perf_counter() > deadline:
                return None
        cut, self._cut = self._cut, SnapshotBatch()
        return cut

    def _copy_into_cut(self, key: KeyState) -> None:
        try:
            state = seal(
                {
                    "k": key.k,
                    "last_seen": key.last_seen,
                    "silence": [key.longest_silence, key.silence_ended],
                    "framer": key.framer.state(),
                    "model": key.model.state(),
                }
            )
        except Exception as error:  # a `python` problem's own state can be anything
            log.error("cannot save a key", stream=self._stream, key=key.name, cause=repr(error))
            return
        self._cut.snapshots.append(
            Snapshot(key.name, key.k, key.last_seen, key.framer.due_at, state)
        )

    def _bring_in(self, name: str) -> KeyState:
        if len(self.resident) >= self._limit:
            raise Rejected(
                Reason.TOO_MANY_KEYS, f"the stream already has {self._limit} keys (limits.keys)"
            )
        packed = self._shelf(name)
        key = self._new(name) if packed is None else self._restored(name, packed)
        self.resident[name] = key
        return key

    def _new(self, name: str) -> KeyState:
        return KeyState(name, self._new_model(), self._new_framer())

    def _restored(self, name: str, packed: bytes) -> KeyState:
        key = self._new(name)
        try:
            state = unseal(packed)
            key.k, key.last_seen = state["k"], state["last_seen"]
            key.longest_silence, key.silence_ended = state["silence"]
            if all([key.framer.restore(state["framer"]), key.model.restore(state["model"])]):
                return key
            reason = "part of it does not fit the config"
        except Exception as error:
            key = KeyState(name, self._new_model(), self._new_framer(), key.k)
            reason = f"it cannot be read: {error}"
        self._set_aside.append(QuarantinedState(name, reason, packed))
        log.warning("a key's stored state is set aside", stream=self._stream, key=name, why=reason)
        return key
