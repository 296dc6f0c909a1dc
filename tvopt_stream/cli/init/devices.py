"""The field that tells apart several devices on one topic, or in one file."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from itertools import combinations, pairwise

from tvopt_stream.cli.init import names
from tvopt_stream.cli.init.quality import is_flag
from tvopt_stream.cli.init.sample import Column, Columns, Row
from tvopt_stream.cli.init.times import is_stamp
from tvopt_stream.ingest.values import as_id

_PAIRED = 4
"""Of how many of the likeliest fields the pairs are tried, as for a site and a pump's number."""


def guess_key(
    rows: Sequence[Row], columns: Columns, taken: Collection[str], tag: str | None
) -> list[str]:
    """`taken` are fields with another role, and `tag` is the one that names a pivot's readings."""
    candidates = [
        column
        for column in columns.values()
        if column.name not in taken and _is_label(column, len(rows)) and _divides(rows, column, tag)
    ]
    candidates.sort(key=lambda c: (names.DEVICE.rank(c.name), c.kind != "text", len(c.labels)))
    clashes = _clashes(rows, [tag])
    pairs = combinations(filter(_may_be_a_name, candidates[:_PAIRED]), 2)
    for fields in (*zip(candidates), *pairs):
        key = [column.name for column in fields]
        if _may_explain(rows, fields, clashes) and _clashes(rows, [tag, *key]) <= clashes / 10:
            return key
    # Where the stamps do not tell, a device is known by its name, and by taking turns with others.
    for column in candidates:
        takes_turns = _switches(rows, [column]) >= max(len(rows) / 10, 2 * len(column.labels))
        if names.DEVICE.rank(column.name) == 0 or (column.name in names.DEVICE and takes_turns):
            return [column.name]
    return []


def _divides(rows: Sequence[Row], column: Column, tag: str | None) -> bool:
    """Whether the field says more than the topic and the tag do, without being new in each row."""
    groups = [(row.key, as_id(row.values.get(tag or ""))) for row in rows]
    parts = {*zip(groups, (as_id(row.values.get(column.name)) for row in rows), strict=True)}
    return (1.4 if tag else 1) * len({*groups}) < len(parts) < 0.9 * len(rows)


def _may_explain(rows: Sequence[Row], fields: Sequence[Column], clashes: int) -> bool:
    """Devices share their stamps, or follow each other in blocks. A grade or a lot does neither."""
    if all(map(_may_be_a_name, fields)):
        return clashes >= len(rows) / 3 or 0 < _switches(rows, fields) <= 1.5 * clashes
    # Any whole number may differ within a stamp by chance, so each stamp must have most values.
    rows_a_stamp = len(rows) / (len(rows) - clashes)
    return rows_a_stamp > 1.8 and len(fields[0].labels) <= 2 * rows_a_stamp


def _may_be_a_name(column: Column) -> bool:
    return column.kind == "text" or column.name in names.DEVICE


def _switches(rows: Sequence[Row], fields: Sequence[Column]) -> int:
    labels = ([row.values.get(column.name) for column in fields] for row in rows)
    return sum(one != other for one, other in pairwise(labels))


def _is_label(column: Column, rows: int) -> bool:
    is_everywhere = len(column.readings) > 0.9 * rows
    has_role = is_stamp(column) or is_flag(column)
    return is_everywhere and (column.kind == "text" or column.is_whole) and not has_role


def _clashes(rows: Sequence[Row], fields: Sequence[str | None]) -> int:
    """How often time stands still or turns round, among the rows that agree in these fields."""
    series: dict[Hashable, list[Row]] = defaultdict(list)
    for row in rows:
        if row.stamp is not None:
            series[row.key, *(as_id(row.values.get(name or "")) for name in fields)].append(row)
    steps = [
        (later.stamp or 0.0) - (earlier.stamp or 0.0)
        for each in series.values()
        for earlier, later in pairwise(each)
        if later.values != earlier.values
    ]
    return len(steps) - max(sum(step > 0 for step in steps), sum(step < 0 for step in steps))
