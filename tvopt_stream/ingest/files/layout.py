"""How a table is laid out: its separator, its header and its columns."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from tvopt_stream.errors import Failure
from tvopt_stream.ingest.files.text import Line
from tvopt_stream.ingest.values import number_readings

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
HEAD_LINES = 150
_ROWS_COMPARED = 20


class Layout(NamedTuple):
    separator: str
    header_line: int
    header: list[str]
    """The header's cells as written."""
    names: list[str]
    """One for each cell of a row; empty for a column that is not read."""
    has_row_names: bool


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def find_layout(head: Sequence[Line], wanted: Collection[str], source: str) -> Layout:
    """The separator and header line that name most of `wanted`, and fit the rows below best."""
    folded = set(map(_fold, wanted))
    candidates = [found for separator in SEPARATORS for found in _headers(head, separator, folded)]
    if not candidates:
        cause = "has no header line that names its columns" if head else "is empty"
        raise Failure(f"{source} {cause}")
    layout = max(candidates, key=lambda candidate: candidate[0])[1]
    names = _as_wanted(layout.names, wanted)
    for name in wanted:
        if names.count(name) > 1:
            raise Failure(f"{source}: line {layout.header_line} names two columns {name!r}")
    first_only = [name if name not in names[:index] else "" for index, name in enumerate(names)]
    return layout._replace(names=first_only)


def _headers(
    head: Sequence[Line], separator: str, wanted: set[str]
) -> Iterator[tuple[tuple[float, ...], Layout]]:
    rows = [(line, split(line.text, separator)) for line in head]
    rows = [(line, cells) for line, cells in rows if filled_width(cells)]
    numbers = [sum(bool(number_readings(cell)) for cell in cells) for _, cells in rows]
    for index, (line, header) in enumerate(rows):
        names = [cell.strip() for cell in split(line.text.lstrip("#").strip(" "), separator)]
        named = sum(map(bool, names))
        matches = len(wanted.intersection(map(_fold, names)))
        if not matches and numbers[index] > named / 2:
            continue
        below = slice(index + 1, index + 1 + _ROWS_COMPARED)
        body = [cells for _, cells in rows[below]]
        has_row_names = _has_row_names(names, body)
        names = [""] * has_row_names + names
        usual = Counter(map(filled_width, body)).most_common(1)
        names = names[: max(filled_width(names), usual[0][0] if usual else 0)]
        fitting = [
            count
            for cells, count in zip(body, numbers[below], strict=True)
            if filled_width(cells) <= len(names) <= len(cells)
        ]
        if matches or (len(fitting) >= len(body) / 2 and any(fitting)):
            # A title padded to the table's width names few columns, and a row of units comes late.
            shape = named > 1, named > len(names) / 2, separator != " ", max(fitting, default=0)
            score = matches, *shape, named - numbers[index], -line.number
            yield score, Layout(separator, line.number, header, names, has_row_names)
        if numbers[index] and not matches and sum(map(bool, numbers[:index])) > _ROWS_COMPARED:
            return  # well into the data


def _has_row_names(names: list[str], body: list[list[str]]) -> bool:
    """R's `write.table` starts each row with a unique name, for which the header has no cell."""
    longer = [cells[0] for cells in body if len(cells) == len(names) + 1]
    ends_filled = any(filled_width(cells) == filled_width(names) + 1 for cells in body)
    is_measured = any(re.fullmatch(r"\s*-?\d*[.,]0*[1-9]\d*\s*", cell) for cell in longer)
    return ends_filled and not is_measured and len(set(longer)) > 0.8 * len(body)


def _as_wanted(names: list[str], wanted: Collection[str]) -> list[str]:
    """Spell a column as the config does, where only case, spaces or underscores differ."""
    absent = {_fold(name): name for name in wanted if name not in names}
    return [name if name in wanted else absent.get(_fold(name), name) for name in names]


def _fold(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())
