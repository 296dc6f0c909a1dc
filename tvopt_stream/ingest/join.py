"""One frame from several messages: each field holds its last value, up to a maximum age.

A target is not simply held, as it must meet the features of its own time. It waits for the rest of
its burst. Then it goes into the frame that is made at that moment, or else into a late frame.
"""

import math
from typing import Any

from tvopt_stream.ingest.burst import Burst
from tvopt_stream.ingest.fields import MOST_NAMES, Fields, never_appears
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.join_rules import HeldValue, JoinedFields, JoinRules
from tvopt_stream.ingest.paths import ABSENT, BARE, find
from tvopt_stream.ingest.record import Record
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.time.period import Period
from tvopt_stream.ingest.time.sequencer import SHORTEST_GAP_IN_ARRIVALS, Sequencer

_MOST_UNNAMED_FIELDS = 1000
_EARLIEST_DATE = 3e8
"""1979 in Unix seconds. A smaller stamp is an uptime, and cannot be compared with a date."""


class Join:
    """The framer of a stream that joins messages."""

    __slots__ = (
        *("_burst", "_held", "_last", "_late_source", "_may_go_back", "_names", "_offered"),
        *("_period", "_rules", "_skew", "_sources", "due_at"),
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
        self._burst = Burst()
        self._late_source: tuple[str, Sequencer] | None = None

    def time_of(self, name: str) -> float | None:
        """The stamp of a held value, or else its arrival."""
        held = self._held.get(name)
        return held and (held.arrival if held.stamp is None else held.stamp)

    def closed_by(self, record: Record) -> Frame | None:
        if record.historical:
            return None
        if record.reset is not None and self._rules.mode != "clock":
            return self._end_burst()
        if self._rules.mode == "clock" or not (updates := self._updates(record.fields)):
            return None
        stamp, burst = self._comparable(record.stamp, updates), self._burst
        is_old = stamp is not None and burst.is_past(stamp)
        if is_old and (self._is_lone_target(updates) or burst.fed == burst.t):
            return None
        t = record.message.arrival + self._skew if stamp is None else stamp
        return None if burst.takes(updates, t, stamp is not None) else self._end_burst()

    def offer(self, record: Record) -> Frame | None:
        rules, arrival = self._rules, record.message.arrival
        if record.reset is not None:
            self._held, self._sources, self._burst, self.due_at = {}, {}, Burst(), None
            if record.reset:
                raise Rejected(Reason.NO_READING, record.reset)
            if not record.fields.raw:
                return None
        updates = self._updates(record.fields)
        has_news = not updates.keys() <= self._held.keys()
        stamp = None
        if updates:
            source = self._sources.get(record.source) or Sequencer(
                None, keeps_late=rules.target is not None
            )
            frame = self._order(source, record, updates)
            if record.historical or (frame.late and self._is_past(frame, updates)):
                self._late_source = record.source, source
                frame.t -= self._skew if rules.mode == "clock" else 0.0
                frame.fields = JoinedFields(updates, rules.parser, {}, [])
                if rules.only_target_triggers and self._is_lone_target(updates):
                    self._answer_late_trigger()
                return frame
            stamp = self._hold(source, frame, record, updates)
        has_use = self._held.keys() & rules.triggers or self._keeps_rows()
        no_trigger = [] if has_use else rules.triggers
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
            return None
        # While new fields keep coming, the rest may be on their way.
        triggered = not (unseen and has_news) and self._is_triggered(updates, record, stamp)
        if rules.follows_bursts:
            return self._follow_burst(updates, triggered, record.is_whole)
        t = arrival + self._skew if stamp is None else stamp
        return self._frame(t, arrival, record.source, stamp) if triggered else None

    def on_clock(self) -> Frame | None:
        t, period = self.due_at, self._rules.period
        assert t is not None
        if self._rules.mode != "clock":
            self.due_at = self._burst.deadline()
            return self._end_burst() if self.due_at <= t else None
        assert period is not None
        self.due_at = None  # and so it stays, until the next message, if all values are too old
        frame = self._frame(t, t, "", None)
        self.due_at = (round(t / period) + 1) * period
        return frame

    def accept(self, frame: Frame) -> None:
        if not frame.late:
            self._last, self._period, self._may_go_back = frame.t, self._offered, False
            self._burst.has_frame = self._rules.follows_bursts and self._rules.mode != "clock"
        elif self._late_source:
            name, source = self._late_source
            source.accept(frame)
            self._sources[name] = source

    def state(self) -> dict[str, Any]:
        return {
            "held": {name: list(held) for name, held in self._held.items()},
            "sources": {name: source.state() for name, source in self._sources.items()},
            "names": self._names,
            "clock": [self._last, self._skew, self._may_go_back, self.due_at],
            "period": self._period.state(),
            "burst": self._burst.state(),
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
                self._sources.setdefault(
                    name, Sequencer(None, keeps_late=rules.target is not None)
                ).restore(source)
        self._names = state["names"]
        self._last, self._skew, self._may_go_back, due_at = state["clock"]
        if rules.follows_bursts:
            self._burst = Burst(**state.get("burst", {}))
        owes = self._burst.owes_frame or self._burst.owes_target
        self.due_at = due_at if rules.mode == "clock" or owes else None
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

    def _is_lone_target(self, updates: dict[str, Any]) -> bool:
        target = self._rules.target
        return target is not None and len(updates) == 1 and updates.get(target.name) is not None

    def _comparable(self, stamp: float | None, updates: dict[str, Any]) -> float | None:
        """The stamp, unless it is a lone target's and of another sort than the features' times."""
        fed = self._burst.fed
        if stamp is None or fed is None or not self._is_lone_target(updates):
            return stamp
        return stamp if (stamp < _EARLIEST_DATE) == (fed < _EARLIEST_DATE) else None

    def _order(self, source: Sequencer, record: Record, updates: dict[str, Any]) -> Frame:
        """Results leave a lab in any order, so a stamped target alone has no order to keep."""
        if record.historical:
            if self._rules.target is None:
                raise Rejected(Reason.LATE, "the sender marks the values as historical")
            return source.late_frame(record)
        if self._is_lone_target(updates) and self._comparable(record.stamp, updates) is not None:
            return source.late_frame(record)
        return source.offer(record)

    def _is_past(self, frame: Frame, updates: dict[str, Any]) -> bool:
        """Whether a record outside its topic's order is also too old for the next frame."""
        if not self._is_lone_target(updates):
            return True
        rules, last = self._rules, self._last
        if rules.mode == "clock" and rules.period and last is not None:
            return self._burst.is_past(frame.t) and frame.t - self._skew < last + rules.period / 2
        return self._burst.is_past(frame.t)

    def _hold(
        self, source: Sequencer, frame: Frame, record: Record, updates: dict[str, Any]
    ) -> float | None:
        """Keep the values, and give their stamp."""
        rules, burst, arrival = self._rules, self._burst, record.message.arrival
        source.accept(frame)
        stamp = None if record.stamp is None else self._comparable(frame.t, updates)
        # A target's stamp may be hours old, so it sets the clock only until a feature does.
        if burst.fed is None or not self._is_lone_target(updates):
            if stamp is not None:
                # The arrival of a file's row is only its number.
                self._skew = 0.0 if record.message.topic is None else stamp - arrival
            elif burst.fed is None and rules.target and self._held.keys() <= {rules.target.name}:
                self._skew = 0.0
        if frame.stale and stamp is not None and rules.target:
            # If the topic's clock went back, its other values are of another time.
            for name, held in list(self._held.items()):
                if held.source == record.source and (held.stamp or stamp) > stamp:
                    self._held[name] = held._replace(value=None)
        self._may_go_back |= frame.stale or record.source not in self._sources
        self._sources[record.source] = source
        if rules.follows_bursts:
            t = arrival + self._skew if stamp is None else stamp
            burst.add(updates, t, stamp is not None, record)
            needed = next((n for n in updates if n in rules.required or not rules.required), None)
            if needed is not None:
                burst.fed, before = t, self._held.get(needed)
                if before and (step := before.age(arrival, record.source, stamp)) > 0:
                    burst.cycle = step
        for name, value in updates.items():
            self._held[name] = HeldValue(value, arrival, record.source, stamp)
        return stamp

    def _follow_burst(
        self, updates: dict[str, Any], triggered: bool, is_whole: bool
    ) -> Frame | None:
        """Make the frame that the newest message calls for, or put it off."""
        rules, burst = self._rules, self._burst
        target = rules.target.name if rules.target else None
        if target in rules.used_once and target in updates:
            burst.owes_target = updates[target] is not None
        is_whole = is_whole and all(name in self._held for name in rules.required)
        if rules.mode == "burst":
            burst.owes_frame |= not (burst.has_frame and updates.keys() == {target})
            others = self._held if rules.takes_all else rules.names
            waits = burst.awaits(rules.required, others) or (rules.takes_all and burst.number == 1)
        else:
            # In a key's first burst, the trigger may come before all features have been seen.
            if burst.owes_target and self._last is None and any(n in burst for n in rules.triggers):
                triggered = all(name in self._held for name in rules.required)
            waits = burst.owes_target and not is_whole and self._target_waits(updates)
            # A feature is answered at once, even while the target waits for others.
            answers_now = waits and triggered and updates.keys() != {target}
            if answers_now and (
                rules.mode != "fields" or (updates.keys() - {target}) & {*rules.triggers}
            ):
                self.due_at = self.due_at or burst.deadline()
                burst.owes_frame = target in rules.triggers
                return self._burst_frame()
            burst.owes_frame |= triggered
            is_idle = not (burst.owes_frame or burst.owes_target)
            if is_idle and self._keeps_rows() and all(n in self._held for n in rules.required):
                row = self._burst_frame()
                row.unanswered = True
                return row
        if is_whole or not waits:
            frame = self._end_burst(is_whole)
            if frame and is_whole:
                frame.partial = False
            return frame
        self.due_at = self.due_at or burst.deadline()
        return None

    def _answer_late_trigger(self) -> None:
        """The target goes to its own row, but as the trigger it still calls for an answer."""
        burst = self._burst
        burst.had_late_target = True
        if all(name in self._held for name in self._rules.required):
            burst.owes_frame, self.due_at = True, self.due_at or burst.deadline()

    def _keeps_rows(self) -> bool:
        """Whether the rows between two triggers are needed, for a late target to find."""
        target = self._rules.target
        if target is None or not self._rules.only_target_triggers:
            return False
        return target.is_delayed or self._burst.had_late_target

    def _target_waits(self, updates: dict[str, Any]) -> bool:
        """Whether features that belong to the held target may still come."""
        burst, required = self._burst, self._rules.required
        if any(name not in self._held for name in required):
            return True
        if len(updates) > 1 and not burst.had_company:
            return False
        has_company = any(name in burst for name in required)
        return burst.awaits(required) and (has_company or burst.had_company or burst.is_due())

    def _end_burst(self, is_whole: bool = False) -> Frame | None:
        """Give what the burst owes: its frame, or else its target as a late frame."""
        rules, burst = self._rules, self._burst
        owes_frame, owes_target = burst.owes_frame, burst.owes_target
        burst.owes_frame = burst.owes_target = False
        self.due_at = self._late_source = None
        if not (owes_target and rules.target and rules.target.name in self._held):
            return self._burst_frame() if owes_frame else None
        burst.had_company = any(name in burst for name in rules.required)
        has_all = all(name in self._held for name in rules.required)
        # The features of a stamped target may be slow in coming. The model waits for their row.
        is_early = burst.is_stamped and burst.is_due() and rules.target.name not in rules.triggers
        if owes_frame and (is_whole or burst.had_company or (has_all and not is_early)):
            return self._burst_frame()
        held = self._held[rules.target.name]
        self._held[rules.target.name] = held._replace(fresh=False)
        t, values = burst.t, {rules.target.name: held.value}
        if burst.has_frame and self._last is not None:
            t = self._last
            values |= {name: self._held[name].value for name in rules.required if name in burst}
        fields = JoinedFields(values, rules.parser, {}, [])
        h = rules.period or self._period.h
        return Frame(t, h, fields, by_arrival=not burst.is_stamped, late=True)

    def _burst_frame(self) -> Frame:
        burst = self._burst
        frame = self._frame(
            burst.t, burst.arrival, burst.source, burst.t if burst.is_stamped else None
        )
        frame.continues = burst.has_frame
        frame.partial = self._rules.mode != "burst" and burst.awaits(self._rules.required)
        if frame.continues:  # the step within a burst is no period
            self._offered = self._period
            frame.h = self._rules.period or self._period.h
        return frame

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
        # It starts anew if the clock was set back, or if the state is that of an old file.
        if self.due_at is None or not -self._rules.max_age < self.due_at - now <= 2 * period:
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
        waiting = rules.target.name if rules.target and self._burst.owes_target else None
        for name, held in self._held.items():
            if name == waiting:
                continue
            if (age := held.age(now, source, stamp)) > rules.max_age:
                too_old[name] = f"{name} is {age:g} s old, past join.max_age = {rules.max_age:g}"
            elif held.fresh or name not in rules.used_once:
                values[name] = held.value
            if held.fresh:
                self._held[name] = HeldValue(*held[:-1], fresh=False)
        if not values:
            raise Rejected(Reason.NO_READING, "no value is younger than join.max_age")
        return JoinedFields(values, rules.parser, too_old, self._names)
