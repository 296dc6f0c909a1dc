"""Fields that come in separate messages or rows, and the `join` that brings them together."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

from tvopt_stream.cli.init.sample import Row
from tvopt_stream.cli.init.writing import Setting
from tvopt_stream.ingest.values import ValueParser

_DEFAULT_MAX_AGE = 3600.0
_BURST_SPREAD = 0.05
"""Messages come together if the pauses between them are this share of a field's period."""


def without_gaps_of_a_sparse_table(rows: Sequence[Row], measured: Sequence[str]) -> list[Row]:
    """Where sensors write rows of their own, an empty cell is no update, and is taken out."""
    filled = {n: {i for i, row in enumerate(rows) if row.values.get(n) != ""} for n in measured}
    fullest = max(filled.values(), key=len, default=set())
    if not any(len(each - fullest) > max(1, len(each) / 2) for each in filled.values()):
        return list(rows)
    return [row._replace(values={n: v for n, v in row.values.items() if v != ""}) for row in rows]


def omitted_zeros(rows: Sequence[Row], features: Sequence[str], target: str) -> dict[str, int]:
    """Features that the sender seems to leave out when they are 0, as protobuf's JSON does."""
    if not all(target in row.values for row in rows):
        return {}
    zeros: dict[str, int] = {}
    for name in features:
        values = [row.values[name] for row in rows if name in row.values]
        are_numbers = all(type(value) in (int, float, bool) and value for value in values)
        if are_numbers and 0 < len(values) < len(rows) and min(values) <= 1 <= max(values):
            is_whole = all(value == round(value) for value in values)
            zeros |= {name: 0} if is_whole and min(map(abs, values)) == 1 else {}
    return zeros


def join_settings(
    rows: Sequence[Row], fields: Sequence[str], is_implied: bool
) -> Iterator[Setting]:
    """`fields` are the features and then the target. `is_implied` says that a pivot joins them."""
    features = fields[:-1]
    rows = [row for row in rows if not row.values.keys().isdisjoint(fields)]
    complete = sum(row.values.keys() >= {*features} for row in rows)
    if complete >= 0.75 * len(rows) and not is_implied:
        return
    join: dict[str, Any] = {} if is_implied else {"trigger": "any"}
    note = 'Fields come in separate messages. Also: "all", "burst", "clock", or a field\'s name.'
    if _come_in_bursts(rows, fields):
        join["trigger"] = "burst"
        note = "The fields come in separate messages, close together. Each burst makes one frame."
    longest = max((_usual_pause(rows, name) for name in features), default=0.0)
    if longest > _DEFAULT_MAX_AGE / 2:
        join["max_age"] = 3600 * math.ceil(3 * longest / 3600)
        note += " A value is held for max_age seconds."
    if join:
        yield Setting("join", join, note)


def _come_in_bursts(rows: Sequence[Row], fields: Sequence[str]) -> bool:
    if not rows or rows[0].topic is None:
        return False  # a file without topics has no arrival times
    by_key = defaultdict(list)
    for row in rows:
        by_key[row.key].append(row)
    rows = max(by_key.values(), key=len)
    if rows[0].stamp is not None and len({row.stamp for row in rows}) <= len(rows) / 2:
        return False  # their stamps already say which belong together
    arrivals = [[row.arrival for row in rows if name in row.values] for name in fields]
    periods = [median(b - a for a, b in pairwise(each)) for each in arrivals if len(each) > 1]
    if len(periods) < 2 or not min(periods):
        return False
    pauses = [later.arrival - earlier.arrival for earlier, later in pairwise(rows)]
    inside = sum(pause < _BURST_SPREAD * min(periods) for pause in pauses)
    between = sum(pause > min(periods) / 2 for pause in pauses)
    return inside >= 0.8 * between > 0 and inside + between >= 0.9 * len(pauses)


def _usual_pause(rows: Sequence[Row], name: str) -> float:
    """The pause between a field's updates that one in ten exceeds."""
    times = defaultdict(list)
    for row in rows:
        if row.stamp is not None and not ValueParser().is_missing(row.values.get(name)):
            times[row.key].append(row.stamp)
    pauses = sorted(b - a for each in times.values() for a, b in pairwise(sorted(each)))
    return pauses[int(0.9 * (len(pauses) - 1))] if pauses else 0.0
