"""A table's rows, each by its column names, or the reason why it cannot be read."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress
from typing import Protocol

from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.ingest.files.columns import field_names, fold
from tvopt_stream.ingest.files.delimited import CellRow, Cells, filled_width
from tvopt_stream.ingest.files.layout import (
    INFLUX_ANNOTATIONS,
    Layout,
    cell_kind,
    header_names,
    value_count,
)
from tvopt_stream.ingest.files.lines import FileEntry
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.values import ValueParser

_STARTS_OF_VALUES = frozenset("0123456789-+.[")
_PARSER = ValueParser()


class Grid(Protocol):
    """Rows of cells, out of a text file, a workbook or a Parquet file."""

    layout: Layout
    description: str
    may_omit_cells: bool
    """Whether a row that ends early can be taken to lack its last cells, and no others."""

    def rows(self, *, last_time: bool) -> Iterator[CellRow]:
        """The rows below the header."""


class FileTable:
    """A grid with a field name for each column. `columns` replaces the header's names."""

    def __init__(
        self, grid: Grid, wanted: Collection[str] | None, columns: Sequence[str], source: str
    ) -> None:
        self._grid, self._wanted, self._source = grid, wanted, source
        self.layout = layout = grid.layout
        self.header = list(columns) or layout.header
        width = len(layout.header)
        if columns and not width <= len(columns) <= max([width, *map(len, layout.body)]):
            raise ConfigError(f"{source} has {width} columns, but `columns` names {len(columns)}")
        by_number = all(name.isdecimal() or name == "t" for name in wanted or ())
        if not (layout.has_header or columns or by_number):
            raise Failure(
                f"{source} has no header line that names its columns; name the {width} of them "
                'with `columns`, or use their numbers as fields: "0", "1", …'
            )
        first = layout.body[:5]
        dated = [i for i in range(width) if any(_is_time(row[i : i + 1]) for row in first)]
        self._numbered = dated if layout.has_header else range(width)
        self.names = self._names(self.header, layout.line)
        self.unnamed_time = next((str(i) for i in dated if not self.header[i]), None)
        """The field of a column of times that has no name, as a data frame's index is saved."""
        self._new_header: int | None = None
        self._shortest = self._shortest_row()

    @property
    def repeated_names(self) -> list[str]:
        return [name for name, count in Counter(self.header).items() if name and count > 1]

    def description(self) -> str:
        layout, parts = self.layout, [self._grid.description]
        parts += ["no header"] * (not layout.has_header)
        parts += [f"header on line {layout.line}"] * (layout.has_header and layout.line > 1)
        parts += ["row names in the first column"] * layout.has_row_names
        parts += ["short rows end in empty cells"] * (self._shortest < len(self.names))
        parts += [f"a new header on line {self._new_header}"] * bool(self._new_header)
        return ", ".join(parts)

    def entries(self, *, last_time: bool = False) -> Iterator[FileEntry]:
        header, names, shortest = self.header, self.names, self._shortest
        is_read, fields, known = _reading(header, names)
        next_header: tuple[list[str], int] | None = None
        previous = "header"
        for number, cells in self._grid.rows(last_time=last_time):
            if isinstance(cells, Rejected):
                yield number, cells
                continue
            if not (filled := filled_width(cells)):
                previous = "empty"
                yield number, None
                continue
            is_plain = _starts_a_value(cells) and known.isdisjoint(map(str, cells))
            if not is_plain and (role := _role(cells, header, previous)) is not None:
                if role == "another header":
                    next_header, previous = (header_names(cells)[:filled], number), "header"
                yield number, Rejected(Reason.MALFORMED, f"{role}, not a row of data")
                continue
            if next_header is not None:
                # A line of words is a header only if the row below it fits.
                if filled <= len(next_header[0]) + self.layout.has_row_names:
                    header = [""] * self.layout.has_row_names + next_header[0]
                    self._new_header = self._new_header or next_header[1]
                    names = self._names(header, next_header[1])
                    shortest = len(names) - (len(self.names) - self._shortest)
                    is_read, fields, known = _reading(header, names)
                next_header = None
            previous, width = "row", len(names)
            if filled > width or len(cells) < shortest:
                # Which cell is extra or lost cannot be told, so any may be in a wrong column.
                found = filled if filled > width else len(cells)
                yield (
                    number,
                    Rejected(Reason.WRONG_SHAPE, f"the row has {found} cells, not {width}"),
                )
                continue
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            # With a keyword, `zip` takes twice as long.
            yield number, dict(zip(fields, compress(cells, is_read)))  # noqa: B905

    def _names(self, header: Sequence[str], line: int) -> list[str | None]:
        return field_names(header, self._wanted, self._numbered, f"{self._source}: line {line}")

    def _shortest_row(self) -> int:
        """Some writers leave out a row's last cells if they are empty, and then do so each time."""
        width = len(self.header)
        body = [cells for cells in self.layout.body if value_count(cells)]
        lengths = Counter(map(len, body))
        # One short row is damage, such as a lost separator.
        habits = [n for n, count in lengths.items() if n < width and count > max(1, len(body) / 20)]
        ends_empty = sum(cells[-1] == "" for cells in body if len(cells) == width)
        if not (habits and self._grid.may_omit_cells) or ends_empty > sum(
            lengths[n] for n in habits
        ):
            return width
        # With no full row at all, it may be the header that has a cell too many.
        is_full = (
            isinstance(cells, list) and len(cells) >= width
            for _, cells in self._grid.rows(last_time=False)
        )
        return min(habits) if any(is_full) else width


def _reading(
    header: Iterable[str], names: list[str | None]
) -> tuple[list[bool], list[str], set[str]]:
    """Which cells are read, as which fields, and the words that betray a header."""
    fields = [name for name in names if name is not None]
    return [name is not None for name in names], fields, _words(header)


def _words(names: Iterable[str]) -> set[str]:
    return {name for name in names if cell_kind(name) == "word"}


def _is_time(cells: Cells) -> bool:
    return bool(cells) and cell_kind(cells[0]) == "time"


def _starts_a_value(cells: Cells) -> bool:
    for cell in cells:  # noqa: SIM110  a generator would slow every row down
        if type(cell) is not str or cell[:1] in _STARTS_OF_VALUES:
            return True
    return False


def _role(cells: Cells, header: list[str], previous: str) -> str | None:
    """What a row is, if it is no data. `previous` is what stood above it."""
    if cells[0] in INFLUX_ANNOTATIONS:
        return "an annotation"
    names = [name for name in header_names(cells) if name]
    if [*map(fold, names)] == [fold(name) for name in header if name]:
        return "the header again"
    words = [name for name in _words(names) if not _PARSER.spells_a_value(name)]
    if value_count(cells) or len(words) < 2:
        return None
    if previous == "empty" or {*map(fold, words)} & {*map(fold, header)}:
        return "another header"
    return "a line of units or notes" if previous == "header" else None
