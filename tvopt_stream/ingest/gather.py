"""Readings that come one by one, gathered so that the join gets one record for each stamp."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tvopt_stream.ingest.burst import LONGEST_PAUSE, REMEMBERED
from tvopt_stream.ingest.fields import MOST_NAMES, Fields, never_appears
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.join import Join
from tvopt_stream.ingest.join_rules import JoinRules
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.paths import ABSENT, as_object, find
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.time.history import digest_of

SHORT_WAIT = 0.25
"""Seconds for which a stamp stays open once it has all needed fields. Its others come at once."""
LARGEST_SKEW = 3600.0
"""Seconds by which one tag's clock may lag the others'. Beyond it, the clock has been set back."""
_MOST_UNNAMED_FIELDS = 1000


class Gatherer:
    """The framer of a stream with `pivot`, or with a format that sends changes.

    A stamp is open until it has all of the stream's fields, another stamp comes, or a wait ends.
    Each tag keeps its own order: its newest reading counts even if another tag is further on.
    """

    __slots__ = (
        *("_deadline", "_join", "_last", "_newest", "_open", "_others"),
        *("_past", "_reborn", "_rules", "_spread"),
    )

    def __init__(self, rules: JoinRules) -> None:
        self._rules = rules
        self._join = Join(rules)
        self._open: Record | None = None
        self._deadline: float | None = None
        self._last: dict[str, list[Any]] = {}  # each field's newest stamp and value
        self._newest: dict[str, float] = {}  # by topic filter, the newest stamp that the join took
        self._spread = 0  # counts stamps down from one whose readings came in several messages
        self._others: list[str] = []  # names that are not the stream's, for a spelling hint
        self._past: dict[str, list[Any]] = {}  # as `_last`, in the time before the last reset
        self._reborn = 0.0

    @property
    def due_at(self) -> float | None:
        ours, joins = self._deadline, self._join.due_at
        return joins if ours is None or (joins is not None and joins < ours) else ours

    def time_of(self, name: str) -> float | None:
        return self._join.time_of(name)

    def closed_by(self, record: Record) -> Frame | None:
        values = self._values(record.fields)
        if not values and record.reset is None:
            return None
        # A frame of None would end the engine's asking, so go on to what the join owes.
        if self._open and self._ends_open(self._open, record, values) and (frame := self._close()):
            return frame
        if self._join.due_at is not None and self._goes_alone(record, values):
            return self._join.closed_by(record)
        return None

    def offer(self, record: Record) -> Frame | None:
        values = self._values(record.fields)
        if record.reset is not None:
            self._past, self._last, self._newest = self._last or self._past, {}, {}
            self._reborn = record.stamp or 0.0
        elif not values:
            raise self._not_ours(record.fields.names())
        elif record.historical:
            return self._join.offer(self._with_past(record, values))
        if self._goes_alone(record, values):
            return self._pass_on(record, values)
        late, values = self._sorted_out(record, values)
        self._add(record, values)
        if late is not None:
            return self._join.offer(late)
        return self._close() if self._deadline == record.message.arrival else None

    def on_clock(self) -> Frame | None:
        return self._close() if self._deadline == self.due_at else self._join.on_clock()

    def accept(self, frame: Frame) -> None:
        self._join.accept(frame)
        if frame.stale and not frame.late and frame.t < max(self._newest.values(), default=frame.t):
            self._last, self._newest = {}, {}  # the join has followed a clock that went back

    def state(self) -> dict[str, Any]:
        record, opened = self._open, None
        if record is not None:
            message = record.message
            opened = [record.fields.raw, record.digest, record.stamp, record.other_stamp]
            opened += [record.source, message.topic, message.arrival, message.retained]
            opened.append(record.readings)
        own = [opened, self._deadline, self._last, self._newest, self._spread, self._others]
        return self._join.state() | {"gathered": [*own, self._past, self._reborn]}

    def restore(self, state: dict[str, Any]) -> bool:
        if "gathered" in state:
            opened, self._deadline, self._last, self._newest, *rest = state["gathered"]
            self._spread, self._others, self._past, self._reborn = rest
            if opened:
                values, digest, stamp, other_stamp, source, topic, arrival, retained = opened[:-1]
                fields = Fields(values, self._rules.spelling)
                message = Message(topic, b"", arrival, retained)
                self._open = Record("", fields, message, digest, stamp, other_stamp, source)
                self._open.readings = opened[-1]
        return self._join.restore(state)

    def _values(self, fields: Fields) -> dict[str, Any]:
        raw = fields.raw
        names = as_object(raw) if self._rules.takes_all else self._rules.names
        return {name: fields.get(name) for name in names if find(raw, name) is not ABSENT}

    def _goes_alone(self, record: Record, values: Mapping[str, Any]) -> bool:
        """Whether the record has no stamp to share, or is a late result among current readings."""
        if record.stamp is None or record.historical or record.reset is not None:
            return True
        is_old = self._open is not None and record.stamp < (self._open.stamp or 0.0)
        return is_old and bool(self._rules.required) and values.keys() <= self._rules.used_once

    def _ends_open(self, opened: Record, record: Record, values: Mapping[str, Any]) -> bool:
        if self._goes_alone(record, values):
            return record.reset is not None or record.stamp is None
        if (record.stamp, record.source) != (opened.stamp, opened.source):
            return True
        held = opened.fields.raw
        # With coarse stamps, a name that comes with another value starts the next frame.
        return any(held.get(name, value) != value for name, value in values.items())

    def _sorted_out(
        self, record: Record, values: dict[str, Any]
    ) -> tuple[Record | None, dict[str, Any]]:
        """Drop repeats, and split off a result that is older than the last frame."""
        stamps, used_once = record.readings or {}, self._rules.used_once
        timed: dict[str, list[Any]] = {
            name: [stamps.get(name) or record.stamp, value] for name, value in values.items()
        }
        opened = self._open.fields.raw if self._open else {}
        repeats = [name for name in values if self._last.get(name) == timed[name] or name in opened]
        if len(repeats) == len(values):
            if record.message.retained:
                raise Rejected(Reason.RETAINED, "a retained message that is not new")
            raise Rejected(Reason.DUPLICATE, "the same time and value as the last reading")
        late = None
        if len(values) > 1 and (newest := self._newest.get(record.source)) is not None:
            for name in [name for name in values if name in used_once]:
                stamp, value = timed[name]
                if name in repeats and stamp != record.stamp:
                    del values[name]
                elif name == self._target and stamp <= newest and stamp != record.stamp:
                    fields = record.fields.with_values({name: values.pop(name)})
                    digest = digest_of(repr((name, stamp, value)).encode())
                    late = replace(record, fields=fields, digest=digest, stamp=stamp)
                    self._last[name] = timed[name]
        return late, values

    @property
    def _target(self) -> str | None:
        return self._rules.target and self._rules.target.name

    def _add(self, record: Record, values: dict[str, Any]) -> None:
        opened, digest, readings = self._open, record.digest, dict(record.readings or ())
        if opened is not None:
            readings = dict(opened.readings or ()) | readings
            values, digest = opened.fields.raw | values, digest_of(opened.digest + digest)
        if len(values) > _MOST_UNNAMED_FIELDS and self._rules.takes_all:
            raise Rejected(Reason.TOO_LARGE, f"a join holds at most {_MOST_UNNAMED_FIELDS} fields")
        if opened is not None or record.stamp == self._newest.get(record.source):
            self._spread = REMEMBERED
        elif self._spread:
            self._spread -= 1
        fields = record.fields.with_values(values)
        self._open = replace(record, fields=fields, digest=digest, readings=readings)
        self._deadline = record.message.arrival + self._wait(record, values)

    def _wait(self, record: Record, values: Mapping[str, Any]) -> float:
        rules = self._rules
        if rules.mode == "clock" or (len(values) == len(rules.names) and not rules.takes_all):
            return 0.0
        lacks_some = any(name not in values for name in rules.required)
        if record.is_whole and not (self._spread and lacks_some):
            return 0.0
        if record.message.topic is None:
            return math.inf  # in a file, only the next stamp or the end closes one
        return LONGEST_PAUSE if lacks_some and (self._spread or not self._newest) else SHORT_WAIT

    def _close(self) -> Frame | None:
        """The next frame that closing the open stamp gives; one that the join owes comes first."""
        record = self._open
        assert record is not None
        self._deadline = record.message.arrival
        if self._join.due_at is not None and (frame := self._join.closed_by(record)):
            return frame
        self._open = self._deadline = None
        return self._pass_on(record, record.fields.raw)

    def _pass_on(self, record: Record, values: dict[str, Any]) -> Frame | None:
        stamp, newest = record.stamp, self._newest.get(record.source, -math.inf)
        if self._others and self._unseen(values):
            shown = dict.fromkeys(self._others) | values  # so that the join can give its hint
            record = replace(record, fields=record.fields.with_values(shown))
        if stamp is None:
            frame = self._join.offer(record)
            self._last.update((name, [None, None]) for name in values if name not in self._last)
            return frame
        if self._only_lags(record, values, newest - stamp):
            record = replace(record, stamp=newest)
        frame = self._join.offer(record)
        stamps = record.readings or {}
        for name, value in values.items():
            own = stamps.get(name) or stamp
            if own >= (self._last.get(name, [None])[0] or -math.inf):
                self._last[name] = [own, value]
        if stamp > newest and (not self._rules.required or values.keys() - self._rules.used_once):
            self._newest[record.source] = stamp
        return frame

    def _only_lags(self, record: Record, values: Mapping[str, Any], lag: float) -> bool:
        """Whether the record is behind other tags, but the newest of its own."""
        if not 0 < lag <= LARGEST_SKEW or record.other_stamp is not None:
            return False
        held = [name for name in values if name not in self._rules.used_once]
        stamps = [self._last.get(name, [None])[0] or -math.inf for name in held]
        return bool(held) and max(stamps) < (record.stamp or 0.0)

    def _with_past(self, record: Record, values: dict[str, Any]) -> Record:
        """A stored change from an outage, with the values that had not changed."""
        stamp = record.stamp
        if stamp is None or stamp > self._reborn:
            return record
        held = {name: value for name, value in values.items() if name not in self._rules.used_once}
        self._past.update((name, [stamp, value]) for name, value in held.items())
        unchanged = {
            name: value
            for name, (since, value) in self._past.items()
            if name not in self._rules.used_once and since is not None and since <= stamp
        }
        return replace(record, fields=record.fields.with_values(unchanged | values))

    def _unseen(self, values: Mapping[str, Any]) -> list[str]:
        opened = self._open.fields.raw if self._open else {}
        seen = (self._last, values, opened)
        return [name for name in self._rules.names if not any(name in each for each in seen)]

    def _not_ours(self, names: list[str]) -> Rejected:
        """If other names come round again before a needed one has come, that one is misspelt."""
        rules = self._rules
        if unseen := self._unseen({}):
            needed = [name for name in unseen if name in rules.required]
            is_round = all(name in self._others for name in names)
            self._others = [*dict.fromkeys(self._others + names)][:MOST_NAMES]
            if is_round and (needed or len(unseen) == len(rules.names)):
                return never_appears((needed or unseen)[0], [*self._last, *self._others])
        return Rejected(Reason.FILTERED, "the message holds none of the stream's fields")
