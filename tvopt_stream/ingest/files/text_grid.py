"""A text file as rows of cells, split by the separator that suits its first lines best."""

from collections.abc import Collection, Iterator
from itertools import dropwhile, islice

from tvopt_stream.errors import Failure
from tvopt_stream.ingest.files.delimited import SEPARATORS, CellRow, delimited_rows, filled_width
from tvopt_stream.ingest.files.layout import HEAD_ROWS, HeaderScore, Layout, headers, without_header
from tvopt_stream.ingest.files.text import TextFile


class TextGrid:
    """The cells of a CSV file, or of any text with separators."""

    def __init__(self, file: TextFile, wanted: Collection[str]) -> None:
        self._file = file
        lines = list(islice(file.first_lines(), HEAD_ROWS))
        if not lines:
            raise Failure(f"{file.name} is empty")
        candidates: list[tuple[tuple[int, ...], str, Layout]] = []
        for rank, separator in enumerate(SEPARATORS):
            rows = delimited_rows(lines, separator, None, file.longest)
            head = [
                (n, cells) for n, cells in rows if isinstance(cells, list) and filled_width(cells)
            ]
            for fit, layout in filter(None, [*headers(head, wanted), without_header(head)]):
                candidates.append(((*_merit(fit, layout, separator), -rank), separator, layout))
        if not candidates:
            raise Failure(f"{file.name} is no table of numbers, nor JSON Lines or a recording")
        _, self.separator, self.layout = max(candidates, key=lambda candidate: candidate[0])
        self.description = f"a table with {SEPARATORS[self.separator]}"
        # Between spaces, an empty cell leaves no trace in the middle of a row either.
        self.may_omit_cells = SEPARATORS[self.separator] != "spaces"

    def rows(self, *, last_time: bool) -> Iterator[CellRow]:
        layout, file = self.layout, self._file
        above = layout.line - layout.has_header
        lines = dropwhile(
            lambda line: line[0] <= above, file.all_legible(file.lines(last_time=last_time))
        )
        if layout.has_header:
            next(delimited_rows(lines, self.separator, None, file.longest), None)
        return delimited_rows(lines, self.separator, len(layout.header), file.longest)


def _merit(fit: HeaderScore, layout: Layout, separator: str) -> tuple[int, ...]:
    """Spaces split nearly any line, so they count only where no other separator does."""
    is_mark = SEPARATORS[separator] != "spaces"
    # Among spaces, a date and its time would pass for a row name and a time.
    is_plain = is_mark or not layout.has_row_names
    return (
        *(fit.wanted_names, fit.names_several, fit.names_most, is_mark, layout.has_header),
        *(fit.fits_exactly, is_plain, fit.values_below, fit.words, -layout.line),
    )
