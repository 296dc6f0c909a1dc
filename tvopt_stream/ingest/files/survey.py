"""What only the whole file can tell: its decimal mark, and whether days or months come first."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.time.dates import read_moment
from tvopt_stream.ingest.time.reader import time_text
from tvopt_stream.ingest.values import number_readings, shown

Rows = Iterable[tuple[int, Sequence[Any]]]
"""Line numbers, each with the values in question."""

_TWO_WAY_DATE = re.compile(r"\D*(\d\d?[-/] ?\d\d?[-/] ?\d{2,4})")
_ROWS_FOR_A_MARK = 500
_ROWS_WITHOUT_A_TIME = 100
_CLEAR_MAJORITY = 0.9


def decimal_mark(rows: Rows, source: str, setting: str) -> str | None:
    """None if the file has no decimals, or both kinds."""
    votes: Counter[str] = Counter()
    doubt = None
    for count, (number, cells) in enumerate(rows):
        if count >= _ROWS_FOR_A_MARK and (votes or doubt is None):
            break
        for cell in cells:
            if "," in cell or "." in cell:
                readings = number_readings(cell)
                if len(readings) == 1:
                    votes.update(readings.keys())
                elif readings and (doubt is None or "," not in doubt[1]):
                    doubt = number, cell, readings
    if not votes and doubt is not None and "," in doubt[1]:
        number, cell, readings = doubt
        raise ConfigError(
            f"{source}: line {number}: {shown(cell)} may be {readings[',']:g} or "
            f'{readings["."]:g}, and no other number decides it; set {setting} to "," or "."'
        )
    return _majority(votes)


def date_order(rows: Rows, source: str, setting: str) -> str | None:
    """None if the file's dates need no order."""
    votes: Counter[str] = Counter()
    examples: dict[str | None, str] = {}
    for number, day in _two_way_dates(rows):
        orders = [order for order in read_moment(day) if order is not None]
        if len(orders) == 1:
            votes[orders[0]] += 1
        if orders:
            examples.setdefault(orders[0] if len(orders) == 1 else None, f"{day} on line {number}")
    order = _majority(votes)
    if order is None and examples:
        cause = f"no date decides whether {examples.get(None)} is day first or month first"
        if votes:
            cause = f"{examples['day-first']} is day first, but {examples['month-first']} is not"
        raise ConfigError(f'{source}: {cause}; set {setting} to "day-first" or "month-first"')
    return order


def _two_way_dates(rows: Rows) -> Iterator[tuple[int, str]]:
    """Stops at once if the file's times are of another kind."""
    any_found = False
    for count, (number, values) in enumerate(rows):
        text = time_text(values)
        if found := _TWO_WAY_DATE.match(text):
            any_found = True
            yield number, found[1]
        elif not any_found and (
            count > _ROWS_WITHOUT_A_TIME or number_readings(text) or read_moment(text)
        ):
            return


def _majority(votes: Counter[str]) -> str | None:
    return next((v for v, count in votes.items() if count >= _CLEAR_MAJORITY * votes.total()), None)
