"""Showing the fields that were found, and taking the user's choice among them."""

import sys
from collections.abc import Collection, Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tvopt_stream.cli.common import printable
from tvopt_stream.cli.init.sample import Column
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.fields import never_appears
from tvopt_stream.ingest.values import shown


def show_fields(columns: Mapping[str, Column], time: Sequence[str], console: Console) -> None:
    table = Table(box=None, pad_edge=False)
    for title in ("field", "kind", "readings", "values"):
        table.add_column(title, justify="right" if title == "readings" else "left", overflow="fold")
    for name, column in columns.items():
        values = shown(column.readings[0]) if column.readings else ""
        if column.kind == "number":
            values = f"{min(column.numbers):.10g} to {max(column.numbers):.10g}"
        cells = name, "time" if name in time else column.kind, str(len(column.readings)), values
        table.add_row(*(Text(printable(cell)) for cell in cells))
    console.print(table)


def named(flag: str, words: Sequence[str], names: Collection[str]) -> list[str]:
    """The fields that a flag lists. A word that is no field's name is split at its commas."""
    parts = [part for word in words for part in ([word] if word in names else word.split(","))]
    return [_field(flag, part.strip(), names) for part in parts]


def choose_target(given: str | None, columns: Mapping[str, Column], may_ask: bool) -> str:
    numeric = [name for name, column in columns.items() if column.kind == "number"]
    if given is None and len(numeric) == 1:
        return numeric[0]
    while True:
        try:
            name = _field("--target", _ask(may_ask) if given is None else given, columns)
            if name not in numeric:
                raise ConfigError(f"--target: {name!r} holds no numbers")
        except EOFError:
            raise ConfigError("--target: name the field to estimate") from None
        except ConfigError as error:
            if given is not None or not sys.stdin.isatty():
                raise
            print(str(error).removeprefix("--target: "), file=sys.stderr)
        else:
            return name


def _ask(may_ask: bool) -> str:
    if not may_ask:
        raise EOFError
    print("Which field should be estimated? ", end="", file=sys.stderr, flush=True)
    return input().strip()


def _field(flag: str, word: str, names: Collection[str]) -> str:
    matches = [word] if word in names else [name for name in names if name.lower() == word.lower()]
    if len(matches) != 1:
        raise ConfigError(f"{flag}: {never_appears(word, names).cause}")
    return matches[0]
