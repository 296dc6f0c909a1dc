"""Why a file's rows are not in time order: because it was sorted so, or because they came so.

A file that is newest first, grouped by tag or put together from parts is replayed in time order.
A restarted clock, a late lab result and a stray stamp are events, and keep their place.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

_MOST_TRACKED = 50_000  # series, and also runs; a file with more is judged by these
_FIRST_DATE = 1e8  # 1973; smaller times are an uptime, which starts again at each boot
_MANY = 0.2
"""A share of rows that is too large for stragglers; shuffled rows step back half of the time."""
_SHORTEST_PART = 5
_GAP_STEPS = 20


class Disorder(StrEnum):
    NEWEST_FIRST = "newest first"
    SHUFFLED = "in no order"
    GROUPED = "grouped by tag"
    PARTS = "made of parts that are out of order"


class TimedRow(NamedTuple):
    key: str
    t: float
    fields: Hashable
    """Which fields the row fills. The rows of one key that fill the same ones are a series."""
    may_be_late: bool
    """Whether it holds a field, such as a target, that a model can take later than its row."""


@dataclass(slots=True)
class _Series:
    last: float
    forward: int = 0
    back: int = 0


@dataclass(slots=True)
class _Run:
    """Rows of one key whose stamps go forward without a long gap."""

    start: float
    end: float
    newest_before: float
    rows: int = 1


@dataclass(slots=True)
class _Key:
    newest: float = -math.inf
    fields: Hashable = None
    runs: list[_Run] = field(default_factory=list)


class _Tally:
    def __init__(self) -> None:
        self.keys: dict[str, _Key] = {}
        self.series: dict[tuple[str, Hashable], _Series] = {}
        self.rows = self.runs = self.late = self.lost = self.resumed = 0

    def add(self, reading: TimedRow) -> None:
        name, t, fields, may_be_late = reading
        series = self.series.get((name, fields))
        if series is None and len(self.series) >= _MOST_TRACKED:
            return
        key = self.keys.get(name) or self.keys.setdefault(name, _Key())
        if series is None:
            series = self.series[name, fields] = _Series(t)
        else:
            self.resumed += fields != key.fields
        series.forward += t > series.last
        series.back += t < series.last
        self.rows += 1
        if t < key.newest:
            self.late += 1
            self.lost += t >= series.last and not (may_be_late or series.back)
        run = key.runs[-1] if key.runs else None
        if run and t >= run.end and not _is_gap(run, t):
            run.end, run.rows = t, run.rows + 1
        elif self.runs < _MOST_TRACKED:
            key.runs.append(_Run(t, t, key.newest))
            self.runs += 1
        series.last, key.fields, key.newest = t, fields, max(t, key.newest)


def find_disorder(readings: Iterable[TimedRow]) -> Disorder | None:
    """None for a file that is in order, or whose order is that of arrival."""
    tally = _Tally()
    for reading in readings:
        tally.add(reading)
    if not tally.late:
        return None
    series = tally.series.values()
    back, forward = sum(each.back for each in series), sum(each.forward for each in series)
    if back > max(1, 3 * forward):
        return Disorder.NEWEST_FIRST
    # Lab results may come in any order, but the rows that they belong to then still go forward.
    large = [each for each in series if each.back + each.forward >= _MANY / 2 * (back + forward)]
    if back > max(2, _MANY * (back + forward)) and all(e.back > _MANY * e.forward for e in large):
        return Disorder.SHUFFLED
    is_in_blocks = not tally.resumed and len(series) > len(tally.keys)
    if (is_in_blocks and back <= forward / 100) or tally.lost >= _MANY * tally.rows:
        return Disorder.GROUPED
    if any(_are_swapped_parts(key.runs) for key in tally.keys.values()):
        return Disorder.PARTS
    return None


def _is_gap(run: _Run, t: float) -> bool:
    span = run.end - run.start
    return span > 0 and t - run.end > _GAP_STEPS * span / (run.rows - 1)


def _are_swapped_parts(runs: list[_Run]) -> bool:
    """Whether the runs fit together once sorted. A clock that is set back covers a time twice."""
    parts = sorted((run for run in runs if run.rows >= _SHORTEST_PART), key=lambda run: run.start)
    late = sum(run.end - run.start for run in parts if run.end <= run.newest_before)
    if not late or parts[0].start < _FIRST_DATE:
        return False
    covered = sum(run.end - run.start for run in parts)
    overlap, end = 0.0, parts[0].start
    for run in parts:
        if run.start - end > max(2 * covered, 31 * 86400):
            return False  # as when a clock falls back to the year 2000
        overlap += max(0.0, min(end, run.end) - run.start)
        end = max(end, run.end)
    return overlap <= late / 10
