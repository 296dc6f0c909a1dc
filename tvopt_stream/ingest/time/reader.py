"""The time that a document states, in seconds."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import structlog

from tvopt_stream.config.input import InputConfig
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.time.dates import read_moment
from tvopt_stream.ingest.values import ValueParser, as_id, number_readings, shown

Stamps = tuple[float, float | None]
"""The time, and a second way to read it if there is one."""

LARGEST_SECONDS = 1e11  # the year 5138; as milliseconds, 1973
_NANOSECONDS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86400 * 10**9,
}
_INTEGER = re.compile(r"-?[0-9]{1,20}")
_COMPACT = re.compile(r"(20[0-9]{6})([0-9]{4}|[0-9]{6})")
_TWO_DAYS = 2 * 86400


class StampReader:
    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self._zone = ZoneInfo(config.timezone)
        self._spelling = ValueParser(decimal=config.decimal)  # `missing` is for readings, not times
        self._warned = False

    def read(self, names: Sequence[str], values: Sequence[Any], arrival: float) -> Stamps:
        name = " + ".join(names)
        if all(type(value) in (str, int, float) for value in values):
            if self._config.time_format is None and (number := self._number(values)) is not None:
                return self.of_number(name, number), None
            if moments := self._moments(time_text(values)):
                return self._choose(name, moments, arrival)
        hint = "time_format can describe it"
        if self._config.time_format is not None:
            hint = f"time_format is {self._config.time_format!r}"
        found = ", ".join(map(shown, values))
        raise Rejected(Reason.BAD_TIME, f"{name} is {found}, which is not a time; {hint}")

    def of_number(self, name: str, number: float) -> float:
        size = abs(number) / LARGEST_SECONDS
        unit = self._config.time_unit or (
            "s" if size < 1 else "ms" if size < 1e3 else "us" if size < 1e6 else "ns"
        )
        scale = _NANOSECONDS[unit]
        # One operation, so that a time in ms is the same double as that time in seconds.
        seconds = number * (scale // 10**9) if scale >= 10**9 else number / (10**9 // scale)
        if not abs(seconds) < LARGEST_SECONDS:
            raise Rejected(Reason.BAD_TIME, f"{name} is {shown(number)}, which is not a time")
        return float(seconds)

    def _number(self, values: Sequence[Any]) -> float | None:
        if len(values) > 1:
            return None
        value = values[0]
        if isinstance(value, str):
            if _INTEGER.fullmatch(value):
                value = int(value)
            elif ":" not in value and number_readings(value):
                return self._spelling.number("the time", value)
            else:
                return None
        # 20260301080000 is a date: as Unix milliseconds it would lie in the year 2612.
        compact = 2e11 < value < 2.1e13 and not self._config.time_unit
        return None if compact and self._moments(time_text([value])) else value

    def _moments(self, text: str) -> dict[str | None, datetime]:
        if self._config.time_format is None:
            compact = _COMPACT.fullmatch(text)
            return read_moment("T".join(compact.groups()) if compact else text)
        try:
            return {None: datetime.strptime(text, self._config.time_format)}
        except (ValueError, re.error):
            return {}

    def _choose(self, name: str, moments: dict[str | None, datetime], arrival: float) -> Stamps:
        order = self._config.date_order
        if order is not None and None not in moments:
            if order not in moments:
                raise Rejected(Reason.BAD_TIME, f'{name} does not fit date_order = "{order}"')
            return self._seconds(moments[order])
        readings = [self._seconds(moment) for moment in moments.values()]
        current = [reading for reading in readings if abs(reading[0] - arrival) < _TWO_DAYS]
        if len(readings) == 1 or current:
            return (current or readings)[0]
        if not self._warned:
            self._warned = True
            structlog.get_logger().warning(
                "a date could be day first or month first: starting day first, then taking the "
                "reading nearest to the last frame; set date_order to be sure",
                field=name,
            )
        return readings[0][0], readings[1][0]

    def _seconds(self, moment: datetime) -> Stamps:
        if moment.tzinfo is not None:
            return moment.timestamp(), None
        first = moment.replace(tzinfo=self._zone).timestamp()
        if self._config.timezone == "UTC":
            return first, None
        repeat = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        return first, repeat if repeat > first else None


def time_text(values: Sequence[Any]) -> str:
    """Several time fields as one text.

    >>> time_text([2010, 1, 2, 5]), time_text(["10/03/2004", "18.00.00"])
    ('2010-01-02 05', '10/03/2004 18.00.00')
    """
    parts = [value.strip() if isinstance(value, str) else as_id(value) or "" for value in values]
    if len(parts) == 1:
        return parts[0]
    if len(parts) >= 3 and len(year := as_id(parts[0]) or "") == 4 and year.isdigit():
        parts = [_two_digits(as_id(part) or "") for part in parts]
        return f"{'-'.join(parts[:3])} {':'.join(parts[3:])}".strip()
    return " ".join(parts)


def _two_digits(part: str) -> str:
    return f"0{part}" if len(part.partition(".")[0]) == 1 else part
