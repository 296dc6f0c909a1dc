"""Fields that flag the quality of a reading, and the `filter` that leaves bad ones out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from tvopt_stream.cli.init import names
from tvopt_stream.cli.init.sample import Column, Columns
from tvopt_stream.cli.init.writing import Setting
from tvopt_stream.ingest.quality import is_good

_MOST_FLAGS = 12
_OPC_UA_UNCERTAIN = 0x40000000


def is_flag(column: Column) -> bool:
    """By name and by values: a `quality` may be a lab result, and a `status` a pump's."""
    rank = min(map(names.QUALITY.rank, [column.name, column.name.rpartition(".")[0]]))
    if len(column.labels) > _MOST_FLAGS or column.kind == "list":
        return False
    if column.name in names.BAD_IF_SET:
        return {*column.numbers} <= {0, 1} and column.kind == "number"
    words = [label.lower() for label in column.labels if not label.isdecimal()]
    has_words = any(is_good(word) is not None for word in words)
    if rank > 1:  # the name says nothing, as in a table with no header
        return "good" in words and all(is_good(word) is not None for word in words)
    if rank == 1:
        return (has_words and not {*words} <= {"true", "false"}) or "192" in column.labels
    if column.kind != "number" or has_words:
        return True
    [(commonest, count)] = Counter(column.numbers).most_common(1)
    is_code = commonest in (0, 1) or commonest >= _OPC_UA_UNCERTAIN
    return column.is_whole and (
        192 in column.numbers or (is_code and 2 * count >= len(column.numbers))
    )


def good_flags(column: Column) -> list[Any] | None:
    """None where every flag's meaning is known. Else the commonest is taken for the good one."""
    if column.name in names.BAD_IF_SET:
        return [
            _as_written(label) for label in column.labels if label.lower() in ("0", "false", "no")
        ] or [0]
    meanings = {label: is_good(label) for label in column.labels}
    codes = [int(label) for label in meanings if label.isdecimal()]
    if None not in meanings.values() and (not codes or True in meanings.values()):
        return None
    known = [label for label, meaning in meanings.items() if meaning]
    if not known and max(codes, default=0) >= _OPC_UA_UNCERTAIN:
        return [0]
    return [_as_written(label) for label in known or [column.labels.most_common(1)[0][0]]]


def quality_filter(columns: Columns, used: Sequence[str], rows: int) -> Iterator[Setting]:
    """Skips a record if the flag of a field that is used, or of the whole record, is not good."""
    flags = [c for c in columns.values() if c.name not in used and c.readings and is_flag(c)]
    measured = [c.name for c in columns.values() if c.kind == "number" and c not in flags]
    table: dict[str, Any] = {}
    for flag in flags:
        owners = _owners(flag.name, measured)
        is_of_record = len(flags) == 1 and (flag.name in names.QUALITY or "." in flag.name)
        if {*owners}.isdisjoint(used) if owners else not is_of_record:
            continue
        good = good_flags(flag)
        if good is None:
            good = [_as_written(label) for label in flag.labels if is_good(label)]
        elif len(flag.readings) < rows / 2 and flag.labels.keys() != {"0"}:
            good = []  # stated only when something is wrong
        elif flag.kind == "text" and not any(map(is_good, good)):
            continue  # the words may be grades, and none of them bad
        if len(flag.readings) < rows or not good:
            good = ["!*", *good]
        table[flag.name] = "!*" if good == ["!*"] else good
    if table:
        note = 'Take a record only with these quality flags ("!*" is none). Check them.'
        yield Setting("filter", table, note)


def _owners(flag: str, measured: Sequence[str]) -> list[str]:
    """The fields that a flag is about: `Flow` for `Flow_Q`, and `Flow.Value` for `Flow.Status`."""
    stems = {name: name.rpartition(".")[0] + "." if "." in name else name for name in measured}
    for named in ({name: name for name in measured}, stems):
        owners = {
            name: stem for name, stem in named.items() if flag.lower().startswith(stem.lower())
        }
        if longest := max(map(len, owners.values()), default=0):
            return [name for name, stem in owners.items() if len(stem) == longest]
    return []


def _as_written(label: str) -> Any:
    return int(label) if label.isdecimal() else {"true": True, "false": False}.get(label, label)
