"""Whether a table's numbers have decimal points or decimal commas, decided from all its cells."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from statistics import median
from typing import NamedTuple

from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.files.detected import Detected, SettingName, clear_majority
from tvopt_stream.ingest.values import number_readings, shown

Cell = tuple[int, Hashable, str]
"""A line's number, the series that the cell belongs to, and its text."""

_NUMBER_BEFORE_UNIT = re.compile(r"[-+−]?[\d.,]*\d(?=\s?(?![eE][-+\d])[^\d\s.,:/'’-])")
_ROWS_FOR_A_MARK = 500
_SIZES_KEPT = 200
_MOST_SERIES = 10_000
_SAME_SIZE = 10
"""Two readings of `1.010` are 1000 apart, so only one can be within this factor of the others."""


class Doubt(NamedTuple):
    line: int
    text: str
    readings: dict[str, float]


def decimal_mark(
    rows: Iterable[list[Cell]], source: str, name_of: SettingName, *, points_are_usual: bool
) -> Detected:
    """A cell such as `2,6` decides. Else `1.010` is judged by whole numbers in its own series.

    Where nothing decides, `1,010` is refused. `1.010` is read with a decimal point, and a note
    says so unless `points_are_usual`.
    """
    votes: Counter[str] = Counter()
    doubts: dict[Hashable, list[Doubt]] = defaultdict(list)
    whole: dict[Hashable, set[float]] = defaultdict(set)
    for count, cells in enumerate(rows):
        if count >= _ROWS_FOR_A_MARK and (votes or not doubts):
            break
        for line, column, cell in cells:
            text = found[0] if (found := _NUMBER_BEFORE_UNIT.match(cell)) else cell
            series = column, cell[len(text) :].strip()  # 980 W says nothing about 1.010 kW
            readings = number_readings(text)
            if len(readings) == 1:
                votes.update(readings.keys())
            elif not readings or len(whole) + len(doubts) > _MOST_SERIES:
                continue
            elif readings["."] != readings[","]:
                if len(doubts[series]) < _SIZES_KEPT:
                    doubts[series].append(Doubt(line, cell, readings))
            elif readings["."] and len(whole[series]) < _SIZES_KEPT:
                whole[series].add(readings["."])
    votes = votes or Counter(mark for key in doubts for mark in _by_size(doubts[key], whole[key]))
    if (mark := clear_majority(votes)) is not None:
        return Detected({"decimal": mark})
    examples = sorted((first for first, *_ in doubts.values()), key=lambda d: "," not in d.text)
    if not examples or (points_are_usual and "," not in examples[0].text):
        return Detected({})
    line, text, readings = examples[0]
    doubt = (
        f"line {line}: {shown(text)} may be {readings[',']:g} or {readings['.']:g}, and no other "
        f'number decides it; set {name_of("decimal")} to "," or "."'
    )
    if "," in text and not votes:
        raise ConfigError(f"{source}: {doubt}")
    return Detected({}, f"{doubt}. It was read with a decimal point")


def _by_size(doubts: list[Doubt], whole: set[float]) -> list[str]:
    # A single whole number may be a code for "no reading", such as 999.
    alike = [abs(n) for n in whole if any(n * doubt.readings["."] > 0 for doubt in doubts)]
    if len(alike) < 2 or set(alike) <= {99, 999, 9999}:
        return []
    sizes = {mark: median(abs(doubt.readings[mark]) for doubt in doubts) for mark in ".,"}
    usual = median(alike)
    return [mark for mark, size in sizes.items() if 1 / _SAME_SIZE < size / usual < _SAME_SIZE]
