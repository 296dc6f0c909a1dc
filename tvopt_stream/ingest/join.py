"""One frame from several messages: each field holds its last value, up to a maximum age."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tvopt_stream.config.input import InputConfig, JoinConfig, as_list
from tvopt_stream.ingest.fields import MOST_NAMES, Fields, never_appears
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.paths import ABSENT, BARE, find
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.time.period import Period
from tvopt_stream.ingest.time.sequencer import SHORTEST_GAP_IN_ARRIVALS, Sequencer
from tvopt_stream.ingest.values import ValueParser

_MODES = ("any", "all", "clock")
_MOST_UNNAMED_FIELDS = 1000


class JoinRules:
    """What the joins of one stream share. A problem that names no field gets all of them."""

    def __init__(
        self,
        config: InputConfig,
        join: JoinConfig,
        required: Sequence[str],
        optional: Sequence[str],
        spelling: ValueParser,
    ) -> None:
        self.mode = join.trigger if join.trigger in _MODES else "fields"
        self.triggers = as_list(join.trigger) if self.mode == "fields" else []
        self.required = required
        self.used_once = {name for name in optional if name not in join.hold} - {*required}
        self.takes_all = not required and not optional
        self.names = list(dict.fromkeys([*required, *optional, *self.triggers]))
        self.sources = {"", *config.subscriptions}
        self.period = config.period
        self.spelling = spelling
        hour = max(3600.0, 10 * (config.period or 0))
        most = 10_000 * config.period if self.mode == "clock" and config.period else math.inf
        self.max_age = join.max_age or min(hour, most)


class HeldValue(NamedTuple):
    value: Any
    """None for "no reading"."""
    arrival: float
    source: str
    stamp: float | None
    fresh: bool = True
    """Whether no frame has used it yet."""

    def age(self, now: float, source: str, stamp: float | None) -> float:
        """Stamps can be compared only within one topic."""
        if source == self.source and stamp is not None and self.stamp is not None:
            return stamp - self.stamp
        return now - self.arrival


class Join:
    __slots__ = (
        *("_held", "_last", "_may_go_back", "_names", "_offered", "_period"),
        *("_rules", "_skew", "_sources", "due_at"),
    )

    def __init__(self, rules: JoinRules) -> None:
        self.due_at: float | None = None
        self._rules = rules
        self._held: dict[str, HeldValue] = {}
        self._sources: dict[str, Sequencer] = {}  # each topic has its own clock and its own order
        self._names: list[str] = []
        self._last: float | None = None
        self._skew = 0.0
        self._may_go_back = False
        self._period = self._offered = Period()

    def offer(self, record: Record) -> Frame | None:
        rules, arrival = self._rules, record.message.arrival
        updates = self._updates(record.fields)
        has_news = not updates.keys() <= self._held.keys()
        stamp = self._hold(record, updates) if updates else None
        no_trigger = [] if self._held.keys() & rules.triggers else rules.triggers
        unseen = [name for name in (*rules.required, *no_trigger) if name not in self._held]
        awaits_some = any(name not in self._held for name in rules.names)
        names = dict.fromkeys(self._names + record.fields.names()) if awaits_some else ()
        self._names = [*names][: MOST_NAMES + 1]
        if unseen and not has_news and (no_trigger or not updates):
            raise never_appears(unseen[0], self._names)
        if not updates:
            raise Rejected(Reason.FILTERED, "the message holds none of the stream's fields")
        if rules.mode == "clock":
            self._start_clock(arrival)
        # While new fields keep coming, the rest may be on their way.
        elif not (unseen and has_news) and self._is_triggered(updates, record, stamp):
            t = arrival + self._skew if stamp is None else stamp
            return self._frame(t, arrival, record.source, stamp)
        return None

    def on_clock(self) -> Frame:
        t, period = self.due_at, self._rules.period
        assert t is not None and period is not None
        self.due_at = None  # and so it stays, until the next message, if all values are too old
        frame = self._frame(t, t, "", None)
        self.due_at = (round(t / period) + 1) * period
        return frame

    def accept(self, frame: Frame) -> None:
        self._last, self._period, self._may_go_back = frame.t, self._offered, False

    def state(self) -> dict[str, Any]:
        return {
            "held": {name: list(held) for name, held in self._held.items()},
            "sources": {name: source.state() for name, source in self._sources.items()},
            "names": self._names,
            "clock": [self._last, self._skew, self._may_go_back, self.due_at],
            "period": list(self._period),
        }

    def restore(self, state: dict[str, Any]) -> bool:
        if "held" not in state:
            return False
        rules = self._rules
        for name, held in state["held"].items():
            if rules.takes_all or name in rules.names:
                self._held[name] = HeldValue(*held)
        for name, source in state["sources"].items():
            if name in rules.sources:
                self._sources.setdefault(name, Sequencer(None)).restore(source)
        self._names = state["names"]
        self._last, self._skew, self._may_go_back, due_at = state["clock"]
        self.due_at = due_at if rules.mode == "clock" else None
        self._period = Period.restored(state["period"])
        return (len(self._held), len(self._sources)) == (len(state["held"]), len(state["sources"]))

    def _updates(self, fields: Fields) -> dict[str, Any]:
        names = self._rules.names
        if self._rules.takes_all:
            names = [*names, *(fields.raw if isinstance(fields.raw, dict) else [BARE])]
            if len(self._held.keys() | names) > _MOST_UNNAMED_FIELDS:
                cause = f"a join holds at most {_MOST_UNNAMED_FIELDS} fields"
                raise Rejected(Reason.TOO_LARGE, cause)
        return {name: fields.get(name) for name in names if find(fields.raw, name) is not ABSENT}

    def _hold(self, record: Record, updates: dict[str, Any]) -> float | None:
        """Keep the values unless they are a repeat or late, and give their stamp."""
        source = self._sources.get(record.source) or Sequencer(None)
        frame = source.offer(record)
        source.accept(frame)
        arrival, stamp = record.message.arrival, None if record.stamp is None else frame.t
        if stamp is not None:
            self._skew = stamp - arrival
        self._may_go_back |= frame.stale or record.source not in self._sources
        self._sources[record.source] = source
        for name, value in updates.items():
            self._held[name] = HeldValue(value, arrival, record.source, stamp)
        return stamp

    def _is_triggered(self, updates: dict[str, Any], record: Record, stamp: float | None) -> bool:
        rules = self._rules
        if rules.mode != "all":
            return rules.mode == "any" or any(name in updates for name in rules.triggers)
        return all(
            held.fresh or held.age(record.message.arrival, record.source, stamp) > rules.max_age
            for name, held in self._held.items()
            if name in rules.required or not rules.required
        )

    def _start_clock(self, now: float) -> None:
        period = self._rules.period
        assert period is not None
        if self.due_at is None or self.due_at > now + 2 * period:  # or the clock was set back
            self.due_at = (math.floor(now / period) + 1) * period
            self._may_go_back = True

    def _frame(self, t: float, now: float, source: str, stamp: float | None) -> Frame:
        rules, last = self._rules, self._last
        fields = self._take_values(now, source, stamp)
        stale, self._offered = False, self._period
        if last is not None:
            gap = self._period.gap(rules.period)
            stale = abs(t - last) > max(gap, SHORTEST_GAP_IN_ARRIVALS if stamp is None else 0)
            if t < last and not (stale and self._may_go_back):
                t, stale = last, False  # the topics' clocks differ
            self._offered = self._period.after(last, t, gap)
        by_arrival = stamp is None and rules.mode != "clock"
        return Frame(t, rules.period or self._offered.h, fields, stale, by_arrival)

    def _take_values(self, now: float, source: str, stamp: float | None) -> Fields:
        rules = self._rules
        values, too_old = {}, {}
        for name, held in self._held.items():
            if (age := held.age(now, source, stamp)) > rules.max_age:
                too_old[name] = f"{name} is {age:g} s old, past join.max_age = {rules.max_age:g}"
            elif held.fresh or name not in rules.used_once:
                values[name] = held.value
            if held.fresh:
                self._held[name] = HeldValue(*held[:-1], fresh=False)
        if not values:
            raise Rejected(Reason.NO_READING, "no value is younger than join.max_age")
        return _JoinedFields(values, rules.spelling, too_old, self._names)


class _JoinedFields(Fields):
    """Explains an absence by what the join knows."""

    __slots__ = ("_seen", "_too_old")

    def __init__(
        self,
        values: dict[str, Any],
        spelling: ValueParser,
        too_old: dict[str, str],
        seen: list[str],
    ) -> None:
        super().__init__(values, spelling)
        self._too_old = too_old
        self._seen = seen

    def missing(self, name: str) -> Rejected:
        if name in self._too_old:
            return Rejected(Reason.NO_READING, self._too_old[name])
        return super().missing(name)

    def names(self) -> list[str]:
        return self._seen or super().names()
