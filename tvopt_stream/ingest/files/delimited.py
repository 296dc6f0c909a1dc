"""Lines of text as rows of cells, where a quoted cell may span lines."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tvopt_stream.ingest.rejection import Reason, Rejected

Cells = list[Any]
"""A row: text, which is empty for an empty cell. Workbooks and Parquet also hold numbers."""
CellRow = tuple[int, Cells | Rejected]
"""The number of a row's first line, and its cells."""

# The last two are no characters, but other ways to split at spaces.
SEPARATORS = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    " ": "spaces",
    "date time": "spaces",
    "aligned": "spaces",
}
_CELL_AMONG_SPACES = {
    "date time": re.compile(r"\d[\d/.-]{5,9} +\d\d?:\d\d\S*(?: [AP]M\b)?|\S+"),
    "aligned": re.compile(r"\S+(?: \S+)*"),
}
_ROWS_INSIDE_QUOTES = 20
"""So many lines that look like rows are no cell's text, but follow a stray quotation mark."""

csv.field_size_limit(2**31 - 1)  # `limits.payload_bytes` bounds a row


def split(line: str, separator: str) -> list[str]:
    if len(separator) > 1:
        return _CELL_AMONG_SPACES[separator].findall(line)
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(cells: Sequence[Any]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def delimited_rows(
    lines: Iterable[tuple[int, str | Rejected]], separator: str, width: int | None, longest: int
) -> Iterator[CellRow]:
    """`width` is the table's, if known, and `longest` the most characters in a row."""
    source = iter(lines)
    ahead: deque[tuple[int, str | Rejected]] = deque()
    while entry := (ahead.popleft() if ahead else next(source, None)):
        number, line = entry
        if isinstance(line, Rejected):
            yield number, line
        elif '"' not in line or not _ends_inside_quotes(line, separator):
            yield number, [*map(str.strip, split(line, separator))]
        elif cells := _spanning_row(line, ahead, source, separator, width, longest):
            yield number, cells
        else:
            yield number, Rejected(Reason.MALFORMED, "a quotation mark is never closed")


def _spanning_row(
    first: str,
    ahead: deque[tuple[int, str | Rejected]],
    source: Iterator[tuple[int, str | Rejected]],
    separator: str,
    width: int | None,
    longest: int,
) -> Cells | None:
    """The row that starts with `first`. If there is none, the lines that were tried stay ahead."""
    taken: list[tuple[int, str | Rejected]] = []
    like_rows = 0

    def lines() -> Iterator[str]:
        nonlocal like_rows
        yield f"{first}\n"
        size = len(first)
        while size < longest and like_rows < _ROWS_INSIDE_QUOTES:
            if (entry := ahead.popleft() if ahead else next(source, None)) is None:
                return
            taken.append(entry)
            if isinstance(line := entry[1], Rejected):
                return
            size += len(line)
            if '"' not in line and len(cells := split(line, separator)) == width:
                like_rows += any(cell[:1].isdigit() for cell in cells)
            yield f"{line}\n"

    try:
        reader = csv.reader(lines(), delimiter=separator, strict=True, skipinitialspace=True)
        cells = [*map(str.strip, next(reader))]
    except csv.Error:
        cells = []
    swallows_rows = like_rows > max(len(taken) - 1, 0) / 2
    if cells and not swallows_rows and (not width or filled_width(cells) <= width <= len(cells)):
        return cells
    ahead.extendleft(reversed(taken))
    return None


def _ends_inside_quotes(line: str, separator: str) -> bool:
    if len(separator) > 1 or line.count('"') % 2 == 0:
        return False
    return split(f"{line}{separator}x", separator)[-1] != "x"  # 5" of rain opens no quotes
