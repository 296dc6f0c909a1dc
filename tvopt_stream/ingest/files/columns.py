"""The field that each of a table's columns becomes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from tvopt_stream.errors import ConfigError


def fold(name: str) -> str:
    """A name without what people vary: case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def field_names(
    header: Sequence[str], wanted: Collection[str] | None, numbered: Collection[int], where: str
) -> list[str | None]:
    """A field for each column, spelt as in `wanted`; None for a column that is not read.

    A column with no name goes by its number, if that is wanted or in `numbered`. Columns that
    share a name are told apart by `#1`, `#2`, … `wanted` is None while `init` explores the file.

    >>> field_names(["", "Temp", "Temp", "", "LOAD"], ["Temp#1", "load"], [0], "")
    ['0', 'Temp#1', 'Temp#2', None, 'load']
    """
    asked = wanted or ()
    absent = {fold(name): name for name in asked if name not in header}
    names = [name if name in asked or not name else absent.get(fold(name), name) for name in header]
    totals, seen = Counter(names), Counter[str]()
    fields: list[str | None] = []
    for index, name in enumerate(names):
        seen[name] += 1
        if not name:
            is_read = (index in numbered or str(index) in asked) and str(index) not in totals
            fields.append(str(index) if is_read else None)
        elif totals[name] == 1:
            fields.append(name)
        elif name in asked:
            choices = f"{name + '#1'!r} or {name + '#2'!r}"
            raise ConfigError(f"{where} names two columns {name!r}; call them {choices}")
        else:
            apart = f"{name}#{seen[name]}"
            fields.append(apart if seen[name] > 1 or wanted is None or apart in asked else name)
    return fields
