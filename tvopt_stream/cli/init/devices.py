"""The field that tells apart several devices on one topic, or in one file."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise

from tvopt_stream.cli.init import names
from tvopt_stream.cli.init.quality import is_flag
from tvopt_stream.cli.init.sample import Column, Columns, Row
from tvopt_stream.cli.init.times import is_stamp
from tvopt_stream.ingest.values import as_id


def guess_key(
    rows: Sequence[Row], columns: Columns, taken: Collection[str], tag: str | None
) -> str | None:
    """`taken` are fields with another role, and `tag` is the one that names a pivot's readings."""
    candidates = [c for c in columns.values() if c.name not in taken and _is_label(c, len(rows))]
    candidates.sort(key=lambda c: (names.DEVICE.rank(c.name), c.kind != "text", len(c.labels)))
    clashes = _clashes(rows, [tag])
    for column in candidates:
        devices = {(row.key, as_id(row.values.get(column.name))) for row in rows}
        if not len({key for key, _ in devices}) < len(devices) < 0.9 * len(rows):
            continue
        labels = [as_id(row.values.get(column.name)) for row in rows]
        switches = sum(one != other for one, other in pairwise(labels))
        rank = names.DEVICE.rank(column.name)
        if tag is not None:
            pairs = {(row.values.get(tag), label) for row, label in zip(rows, labels, strict=True)}
            if len(pairs) < 1.5 * len(columns[tag].labels):
                continue  # it only describes the tag
        # Devices share stamps or follow each other in blocks; a grade or a batch number does not.
        is_plausible = column.kind == "text" or column.name in names.DEVICE
        shares_stamps = clashes >= len(rows) / (3 if is_plausible else 2.2)
        shares_stamps &= is_plausible or len(column.labels) <= 2 * len(rows) / (len(rows) - clashes)
        in_blocks = is_plausible and 0 < switches <= 1.5 * clashes
        if (shares_stamps or in_blocks) and _clashes(rows, [tag, column.name]) <= clashes / 10:
            return column.name
        if rank == 0 or (
            column.name in names.DEVICE and switches >= len(rows) / 10 > len(devices) / 5
        ):
            return column.name
    return None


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
