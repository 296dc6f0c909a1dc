"""A sheet of a workbook (xlsx, xlsb, xls or ods) as rows of cells."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.hints import did_you_mean
from tvopt_stream.ingest.files.delimited import CellRow, Cells, filled_width
from tvopt_stream.ingest.files.layout import HEAD_ROWS, Layout, headers, without_header
from tvopt_stream.ingest.files.text import TextFile


class WorkbookGrid:
    """The sheet called `sheet`, or else the visible one that names most of `wanted`."""

    may_omit_cells = True

    def __init__(self, file: TextFile, wanted: Collection[str], sheet: str | None) -> None:
        with _explaining(file.name):
            book = CalamineWorkbook.from_filelike(file.whole())
        if sheet is not None and sheet not in book.sheet_names:
            hint = did_you_mean(sheet, book.sheet_names) or f"; it has {book.sheet_names}"
            raise ConfigError(f"--sheet: {file.name} has no sheet {sheet!r}{hint}")
        usual = [
            each.name
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
        ]
        best: tuple[tuple[int, ...], CalamineSheet, Layout] | None = None
        tables = 0
        for name in usual if sheet is None else [sheet]:
            with _explaining(file.name):
                candidate = book.get_sheet_by_name(name)
            if (found := _layout(candidate, wanted)) is not None:
                tables += 1
                if best is None or found[0] > best[0]:
                    best = found[0], candidate, found[1]
        if best is None:
            raise Failure(f"{file.name} has no sheet with a table of numbers")
        _, self._sheet, self.layout = best
        self.description = f"the sheet {self._sheet.name!r}"
        if tables > 1:
            self.description += f" alone, of {tables} with a table; --sheet names another"

    def rows(self, *, last_time: bool) -> Iterator[CellRow]:
        return islice(_rows(self._sheet), self.layout.line, None)


def _layout(sheet: CalamineSheet, wanted: Collection[str]) -> tuple[tuple[int, ...], Layout] | None:
    """The sheet's layout, and its merit among sheets: a cover sheet has few rows."""
    head = list(islice((row for row in _rows(sheet) if filled_width(row[1])), HEAD_ROWS))
    found = max(headers(head, wanted), key=lambda each: each[0], default=without_header(head))
    if found is None:
        return None
    fit, layout = found
    return (fit.wanted_names, fit.names_several, len(layout.body).bit_length()), layout


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, Cells]]:
    if sheet.start is not None:
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [*map(_cell, row)]


def _cell(value: Any) -> Any:
    """A date cell becomes ISO text, so that the stream's `timezone` applies as in any table."""
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return value


@contextmanager
def _explaining(source: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in the library's Rust code is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        hint = "If it is an archive, unpack it; if it has a password, save it without"
        if "limit" in str(error):
            hint = "Delete the stray cells far from the table"
        raise Failure(f"cannot read {source} as a workbook ({error}). {hint}") from None
