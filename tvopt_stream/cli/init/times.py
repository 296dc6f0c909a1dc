"""Which fields of a sample hold the time."""

import re
from collections.abc import Mapping, Sequence

from tvopt_stream.cli.init.sample import Column
from tvopt_stream.ingest.sources import DEFAULT_TIME
from tvopt_stream.ingest.time.dates import read_moment
from tvopt_stream.ingest.time.reader import time_text

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_TIME_NAME = re.compile(
    r"(.*\.)?(ts|time|timestamp|epoch|unix|unixtime|time_?(s|ms|us|ns)|time \(s\))", re.IGNORECASE
)
_ROWS_TRIED = 200


def guess_time(columns: Mapping[str, Column]) -> list[str]:
    if DEFAULT_TIME in columns:
        return [DEFAULT_TIME]
    texts = [column for column in columns.values() if column.kind == "text"]
    dated = [column for column in texts if _are_times(column)]
    # A fixed date, such as Tasmota's TotalStartTime, is not the time of a reading.
    for column in sorted(dated, key=lambda column: (_is_time_of_day(column), "." in column.name)):
        clocks = [other for other in texts if other is not column and _are_times(column, other)]
        if clocks or len(set(map(str, column.readings))) > 1 or len(dated) == 1:
            return [column.name, *(clock.name for clock in clocks[:1])]
    numeric = [name for name, column in columns.items() if column.kind == "number"]
    return (
        _calendar(numeric)
        or [name for name in numeric if _TIME_NAME.fullmatch(name)][:1]
        or [column.name for column in dated[:1]]
    )


def _are_times(*columns: Column) -> bool:
    rows = list(zip(*(column.readings[:_ROWS_TRIED] for column in columns), strict=False))
    return sum(bool(read_moment(time_text(row))) for row in rows) > 0.8 * len(rows)


def _is_time_of_day(column: Column) -> bool:
    return re.match(r"\d\d?:", str(column.readings[0])) is not None


def _calendar(names: Sequence[str]) -> list[str]:
    by_lower_case = {name.lower(): name for name in names}
    found = []
    for part in _CALENDAR:
        if part not in by_lower_case:
            break
        found.append(by_lower_case[part])
    return found if len(found) >= 3 else []
