"""A table's rows, each by its column names, or the reason why it cannot be read."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import compress

from tvopt_stream.ingest.files.layout import Layout, filled_width, split
from tvopt_stream.ingest.files.lines import Entry
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.rejection import Reason, Rejected

_MOST_LINES_A_ROW = 20


def table_entries(file: TextFile, layout: Layout, *, last_time: bool) -> Iterator[Entry]:
    is_read = [bool(name) for name in layout.names]
    names = list(compress(layout.names, is_read))
    width = len(layout.names)
    for number, cells in _rows(file, layout, last_time):
        if isinstance(cells, Rejected):
            yield number, cells
        elif not (filled := filled_width(cells)):
            yield number, None
        elif cells == layout.header:
            yield number, Rejected(Reason.MALFORMED, "the header again")
        elif filled > width or len(cells) < width:
            # Which cell is extra or lost cannot be told, so any of them may be in a wrong column.
            found = filled if filled > width else len(cells)
            yield number, Rejected(Reason.WRONG_SHAPE, f"the row has {found} cells, not {width}")
        else:
            yield number, dict(zip(names, map(str.strip, compress(cells, is_read)), strict=True))


def _rows(
    file: TextFile, layout: Layout, last_time: bool
) -> Iterator[tuple[int, list[str] | Rejected]]:
    lines = file.lines(last_time=last_time)
    ahead: deque[tuple[int, str | Rejected]] = deque()
    while entry := (ahead.popleft() if ahead else next(lines, None)):
        number, line = entry
        if number <= layout.header_line:
            continue
        if isinstance(line, Rejected):
            yield number, line
            continue
        line = file.legible(line)
        if not _ends_inside_quotes(line, layout.separator):
            yield number, split(line, layout.separator)
            continue
        while len(ahead) < _MOST_LINES_A_ROW and (entry := next(lines, None)):
            ahead.append(entry)
        following = [file.legible(text) if isinstance(text, str) else "" for _, text in ahead]
        reader = csv.reader(
            (f"{text}\n" for text in (line, *following)), delimiter=layout.separator, strict=True
        )
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
        if not filled_width(cells) <= len(layout.names) <= len(cells):
            yield number, Rejected(Reason.MALFORMED, "a quotation mark is never closed")
            continue
        for _ in range(reader.line_num - 1):
            ahead.popleft()
        yield number, cells


def _ends_inside_quotes(line: str, separator: str) -> bool:
    if '"' not in line or line.count('"') % 2 == 0:
        return False
    return split(f"{line}{separator}x", separator)[-1] != "x"  # 5" of rain opens no quotes
