"""Mistakes in an expression, each with its place in the text."""

from typing import NamedTuple

_LONGEST_QUOTE = 60
_MARGIN = 50  # characters shown on either side of a mistake in a long line


class Place(NamedTuple):
    """A part of an expression's text."""

    label: str
    """Where the expression stands in the config, such as `subject_to.balance`."""
    text: str
    start: int
    end: int

    @property
    def quoted(self) -> str:
        """The part on one line, short enough for a log."""
        part = " ".join(self.text[self.start : self.end].split())
        return f"`{part if len(part) <= _LONGEST_QUOTE else part[: _LONGEST_QUOTE - 3] + '...'}`"

    @property
    def underlined(self) -> str:
        """The line on which the part starts, with carets under the part."""
        first = max(self.text.rfind("\n", 0, self.start) + 1, self.start - _MARGIN)
        line = self.text[first : self.start + 2 * _MARGIN].partition("\n")[0]
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        indent = self.start - first
        width = max(1, min(self.end - self.start, len(line) - indent))
        return f"    {line}\n    {' ' * indent}{'^' * width}"


class ExpressionError(ValueError):
    """An expression cannot be used. `str` shows the place on two more lines; `brief` does not."""

    def __init__(self, cause: str, place: Place) -> None:
        self.cause = cause
        self.place = place
        self.brief = f"{place.label}: {cause}" if place.label else cause
        super().__init__(f"{self.brief}\n{place.underlined}")


class ShapeError(ExpressionError):
    """The lengths of values do not fit each other, or an index."""


class NotFiniteError(ExpressionError):
    """A value is NaN or infinite, as after a division by zero."""
