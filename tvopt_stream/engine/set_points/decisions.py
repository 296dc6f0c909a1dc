"""What each device is to be sent: a set point, its fallback, or nothing.

All goes by the times in the log, so a replay after a crash decides the same. `output.py` then holds
back what the wall clock shows to be late.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import cast

from tvopt_stream.config.publish import SetPoint
from tvopt_stream.engine.drive.memory import Drive, Fallback
from tvopt_stream.engine.drive.reading_times import ReadingTimes
from tvopt_stream.engine.entries import ClockEvent
from tvopt_stream.engine.keys import KeyState, KeyTable
from tvopt_stream.engine.output import output_topic
from tvopt_stream.engine.set_points.age_rule import MEMBER_TOO_OLD, AgeRule, Ages
from tvopt_stream.engine.set_points.deadlines import Deadlines
from tvopt_stream.engine.set_points.payloads import NoValue, bare, payload_of
from tvopt_stream.engine.stats import Withheld
from tvopt_stream.ingest.field_plan import FieldPlan
from tvopt_stream.ingest.frame import Frame, Reading
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.base import Answer
from tvopt_stream.signals.held import Held
from tvopt_stream.signals.pipeline import Pipeline

RETRY_SECONDS = 5.0
"""For a key that is on disk while `limits.keys` others are active."""
STOPPED = "the stream was stopped"


@dataclass(slots=True)
class Decision:
    """What to do on one topic."""

    key: str
    topic: str
    payload: bytes | None
    """A set point; or with a `cause`, the fallback. None leaves the device as it is."""
    retain: bool
    fallback: bytes | None
    cause: str | None = None
    """Why there is no set point."""
    reason: Withheld | None = None
    """The sort of cause, if an answer's set point is withheld."""
    t: float | None = None
    """That of the answer, if there is one."""
    made: float = 0.0
    expires: float = 0.0
    """A set point may be sent between these times."""
    ends_at: float = math.inf
    """When its fallback is due, unless more comes."""
    max_age: float = 0.0
    advice: str | None = None


class SetPoints:
    """Decides on the set points of one engine's keys. `take` gives the decisions."""

    def __init__(
        self, stream: str, table: Mapping[str, SetPoint], plan: FieldPlan, keys: KeyTable
    ) -> None:
        self._stream, self._table, self._keys = stream, table, keys
        self._rule = AgeRule(plan)
        payloads = {name: bare(point.fallback, point.decimals) for name, point in table.items()}
        self._fallbacks = {name: payload for name, payload in payloads.items() if payload}
        self.deadlines = Deadlines()
        """Of the keys that owe a fallback. After a start, also of some that do not."""
        self._decisions: list[Decision] = []

    def take(self) -> list[Decision]:
        decisions, self._decisions = self._decisions, []
        return decisions

    def answered(self, key: KeyState, frame: Frame, answer: Answer, message: Message) -> None:
        if not (self._table or key.drive):
            return
        drive = key.drive = key.drive or Drive()
        ages = self._rule.judge(frame, message, drive.times)
        if frame.member_readings is not None:
            ages = self._with_members(drive, ages, frame.member_readings, answer, message.arrival)
        if self._fallbacks:
            self._expect_next(drive, ages, frame)
        owed, fallen, drive.owed, drive.fallen = drive.owed, {*drive.fallen}, {}, []
        decisions = []
        for template, point in self._table.items():
            fallback, max_age = self._fallbacks.get(template), point.age_limit(frame.h)
            members = enumerate(answer["members"]) if "{member}" in template else [(None, None)]
            for place, member in members:
                topic = output_topic(template, self._stream, key.name, member or "")
                owed.pop(topic, None)
                own = ages if member is None else ages.of_member(drive.member_expiries[member])
                expires = min([own.made + max_age, *own.expiries.values()])
                found = payload_of(answer, point, place)
                if isinstance(found, bytes) and (own.fault or expires < message.arrival):
                    found = NoValue(Withheld.STALE, own.fault or _waited(max_age))
                decision = Decision(key.name, topic, None, point.retain, fallback, t=frame.t)
                if isinstance(found, NoValue):
                    decision.reason, decision.cause = found
                    if fallback is not None:
                        drive.fallen.append(topic)
                        decision.payload = None if topic in fallen else fallback
                else:
                    decision.payload, decision.advice = found, own.advice
                    decision.made, decision.expires = own.made, expires
                    if fallback is not None:
                        drive.owed[topic] = Fallback(template, member, fallback, point.retain)
                        decision.ends_at, decision.max_age = drive.end_of(member), max_age
                decisions.append(decision)
        for topic, stored in owed.items():
            cause = "the topic is no longer in `publish`"
            if stored.template in self._table:
                cause = answer.get("left", {}).get(stored.member, "the member has left")
            self._decisions += self._fallback(key.name, topic, stored, cause)
        self._decisions += decisions  # last, as they may share out what a member has left
        if drive.owed or self.deadlines:
            self.deadlines.move(key.name, drive.ends_at)
        if not self._table:
            key.drive = None

    def refused(self, key: KeyState, rejected: Rejected, now: float) -> None:
        """A frame got no answer. The last set point stands for its `max_age` at most.

        A message that lacks a field may be a device's other talk, and is no such frame.
        """
        drive = key.drive
        if drive and drive.owed and drive.last and rejected.reason is not Reason.MISSING_FIELD:
            ends_at = drive.last + self._shortest_age(drive.pause)
            if ends_at < drive.overdue:
                drive.overdue, drive.cause = ends_at, rejected.cause
            self._look_at(key, now)

    def check_reset(self, rejected: Rejected, now: float) -> None:
        """If a sender has declared its readings void, as Sparkplug's do, no frame will follow."""
        name = rejected.key or ""
        if rejected.reason is Reason.NO_READING and name in self.deadlines:
            key = self._keys.resident.get(name)
            if key is not None and type(held := _held(key)) is Held and not held:
                self.refused(key, rejected, now)

    def is_due(self, message: Message) -> bool:
        """Whether `mind_clock` or `pass_time` has work."""
        if type(message) is ClockEvent and message.seconds_back > 0:
            return True
        first = self.deadlines.first() if self.deadlines else None
        return first is not None and first[0] < message.arrival

    def mind_clock(self, message: Message) -> None:
        """Date all readings anew, if the message says that the clock was set back."""
        if type(message) is ClockEvent and (seconds := message.seconds_back) and self._table:
            for key in self._each([*self._keys.resident, *self.deadlines], message.arrival):
                drive = key.drive = key.drive or Drive()
                self._renew(key, drive, message.arrival + seconds)
                drive.set_back(seconds)
                self.deadlines.move(key.name, drive.ends_at)

    def pass_time(self, message: Message) -> None:
        """Send the fallbacks that were due before this entry of the log."""
        now = message.arrival
        while (first := self.deadlines.first()) is not None and first[0] < now:
            for key in self._each([first[1]], now):
                self._look_at(key, now)

    def all_owed(self, now: float) -> list[Decision]:
        """Every key's fallbacks, for a stream that ends. Once they are sent, call `stop_all`."""
        decisions = []
        for key in self._each([*self.deadlines], now):
            for topic, stored in key.drive.owed.items() if key.drive else ():
                decisions += self._fallback(key.name, topic, stored, STOPPED)
        return decisions

    def stop_all(self, now: float) -> None:
        for key in self._each([*self.deadlines], now):
            if (drive := key.drive) is not None:
                drive.fallen, drive.owed = [*drive.fallen, *drive.owed], {}
            self.deadlines.move(key.name, None)

    def _each(self, names: list[str], now: float) -> Iterator[KeyState]:
        for name in dict.fromkeys(names):
            try:
                key = self._keys.for_change(name, now)
            except Rejected:
                self.deadlines.move(name, now + RETRY_SECONDS)
            else:
                yield key

    def _with_members(
        self,
        drive: Drive,
        ages: Ages,
        readings: Mapping[str, Mapping[str, Reading]],
        answer: Answer,
        now: float,
    ) -> Ages:
        """The frame leaves out a member that is behind the rest, but all may be behind together."""
        drive.members = {m: drive.members.get(m) or ReadingTimes() for m in answer["members"]}
        drive.member_expiries = {
            member: self._rule.member_expiry(readings[member], times, now)
            for member, times in drive.members.items()
        }
        if max(drive.member_expiries.values(), default=math.inf) < ages.at:
            return ages._replace(fault="the readings of all members are past their max_age")
        return ages

    def _expect_next(self, drive: Drive, ages: Ages, frame: Frame) -> None:
        wait = drive.note_frame(ages.at, frame.h, self._shortest_age(frame.h))
        drive.overdue = ages.at + wait if self._rule.expects_frames(frame.of_members) else math.inf
        drive.cause = f"no frame was answered for {wait:.3g} s"
        drive.expiries = {n: at for n, at in ages.expiries.items() if self._rule.is_needed(n)}

    def _shortest_age(self, period: float) -> float:
        return min((self._table[name].age_limit(period) for name in self._fallbacks), default=0.0)

    def _renew(self, key: KeyState, drive: Drive, now: float) -> None:
        """Readings that came since the key's last frame put its fallbacks off."""
        if (held := _held(key)) is None:
            return
        newer = self._rule.expiries(held.readings(), drive.times, now)
        drive.expiries = {name: max(at, newer.get(name, at)) for name, at in drive.expiries.items()}
        for member, times in drive.members.items():
            if readings := held.readings_of(member):
                at = self._rule.member_expiry(readings, times, now)
                drive.member_expiries[member] = max(at, drive.member_expiries[member])

    def _look_at(self, key: KeyState, now: float) -> None:
        """Send those of the key's fallbacks that are due."""
        drive = key.drive
        if drive is not None and (ends_at := drive.ends_at) is not None and ends_at < now:
            self._renew(key, drive, now)
            cause = drive.cause if drive.overdue < now else MEMBER_TOO_OLD
            for name in (name for name, at in drive.expiries.items() if at < now):
                cause = self._rule.too_old(name)
            for topic, stored in [*drive.owed.items()]:
                if drive.end_of(stored.member) < now:
                    del drive.owed[topic]
                    drive.fallen.append(topic)
                    self._decisions += self._fallback(key.name, topic, stored, cause)
        self.deadlines.move(key.name, None if drive is None else drive.ends_at)

    def _fallback(self, key: str, topic: str, stored: Fallback, cause: str) -> list[Decision]:
        """As the config has it now; or as it was stored, if the topic has left the config."""
        template, _, payload, retain = stored
        if template in self._table:
            if template not in self._fallbacks:
                return []
            payload, retain = self._fallbacks[template], self._table[template].retain
        return [Decision(key, topic, payload, retain, payload, cause)]


def _waited(max_age: float) -> str:
    return f"by its arrival or its stamp, its frame may have waited over {max_age:.3g} s (max_age)"


def _held(key: KeyState) -> Held | None:
    """None without a join."""
    joiner = cast(Pipeline, key.framer).joiner
    return None if joiner is None else joiner.held
