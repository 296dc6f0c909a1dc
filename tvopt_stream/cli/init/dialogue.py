"""Showing the fields that were found, and taking the user's choice among them."""

import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeVar

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tvopt_stream.cli.common import printable
from tvopt_stream.cli.init.features import holds_words
from tvopt_stream.cli.init.sample import Column
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import never_appears
from tvopt_stream.ingest.values import shown

Reply = TypeVar("Reply")

_NAMES_SHOWN = 40


def show_fields(columns: Mapping[str, Column], roles: Mapping[str, str], console: Console) -> None:
    table = Table(box=None, pad_edge=False)
    for title in ("field", "kind", "readings", "values"):
        table.add_column(title, justify="right" if title == "readings" else "left", overflow="fold")
    for name, column in columns.items():
        values = shown(column.readings[0]) if column.readings else ""
        if column.kind == "number":
            values = f"{min(column.numbers):.10g} to {max(column.numbers):.10g}"
            values += "".join(f" {unit}" for unit, _ in column.units.most_common(1))
        elif holds_words(column):
            values = shown(", ".join(column.labels))
        kind = "words" if holds_words(column) and column.varies else column.kind
        cells = name, roles.get(name, kind).removeprefix("the "), str(len(column.readings)), values
        table.add_row(*(Text(printable(cell)) for cell in cells))
    console.print(table)


def left_out_lines(reasons: Mapping[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    lines = []
    for reason, names in by_reason.items():
        more = ", ..." * (len(names) > _NAMES_SHOWN)
        lines.append(f"Left out: {', '.join(names[:_NAMES_SHOWN])}{more} ({reason})")
    return lines


def show_remarks(left_out: Mapping[str, str], remarks: Sequence[str], console: Console) -> None:
    if lines := [*left_out_lines(left_out), *remarks]:
        console.print("", *map(printable, lines), sep="\n", soft_wrap=True)


def examples(columns: Iterable[Column]) -> str:
    """The end of an error's sentence, with the first value of a few fields."""
    found = [f"{c.name} is {shown(c.readings[0])}" for c in columns if c.readings]
    return printable(f": {', '.join(found[:5])}") if found else ""


def named(flag: str, words: Sequence[str], names: Collection[str]) -> list[str]:
    """The fields that a flag lists. A word that is no field's name is split at its commas."""
    parts = [part for word in words for part in ([word] if word in names else word.split(","))]
    return [_field(flag, part.strip(), names) for part in parts]


def choose_target(given: str | None, columns: Mapping[str, Column], may_ask: bool) -> str:
    numeric = [name for name, column in columns.items() if column.kind == "number"]
    if given is None and len(numeric) == 1:
        return numeric[0]

    def target(word: str) -> str:
        column = columns[_field("--target", word, columns)]
        is_yes_or_no = holds_words(column) and len(column.labels) == 2
        if column.name not in numeric and not is_yes_or_no:
            raise ConfigError(f"--target: {column.name!r} holds no numbers{examples([column])}")
        return column.name

    try:
        return target(given) if given else ask("Which field should be estimated?", may_ask, target)
    except EOFError:
        raise ConfigError("--target: name the field to estimate") from None


def ask(question: str, may_ask: bool, read: Callable[[str], Reply]) -> Reply:
    """Asks on stdin; on a terminal, until `read` takes the reply. Raises EOFError without one."""
    while may_ask:
        print(f"{question} ", end="", file=sys.stderr, flush=True)
        try:
            return read(input().strip())
        except (EOFError, OSError, RuntimeError):  # the last two if stdin is closed
            print(file=sys.stderr)
            break
        except ConfigError as error:
            if not sys.stdin.isatty():
                raise
            print(str(error).partition(": ")[2], file=sys.stderr)
    raise EOFError


def _field(flag: str, word: str, names: Collection[str]) -> str:
    matches = [word] if word in names else [name for name in names if name.lower() == word.lower()]
    if len(matches) != 1:
        raise ConfigError(f"{flag}: {never_appears(word, names).cause}")
    return matches[0]
