"""Records that each hold one reading and name it, which need `pivot`."""

from collections.abc import Collection, Sequence
from typing import Any

from tvopt_stream.cli.init import names
from tvopt_stream.cli.init.quality import good_flags, is_flag
from tvopt_stream.cli.init.sample import Column, Columns, Row
from tvopt_stream.cli.init.times import is_stamp
from tvopt_stream.config.input import PivotConfig
from tvopt_stream.ingest.paths import ABSENT
from tvopt_stream.ingest.quality import is_good
from tvopt_stream.ingest.values import as_id


def guess_pivot(columns: Columns, time: Collection[str], target: str | None) -> PivotConfig | None:
    others = [c for c in columns.values() if c.readings and c.name not in time and not is_stamp(c)]
    flags = [column for column in others if _is_flag_of_readings(column)]
    labels = [c for c in others if c not in flags and (c.kind == "text" or c.is_whole)]
    measured = [c for c in others if c not in flags and _is_measured(c)]
    named = [c for c in others if c.name in names.READING_VALUE and c.numbers]
    value = min(named, key=lambda c: names.READING_VALUE.rank(c.name), default=None)
    if target is not None and target.lower() in map(str.lower, columns):
        return None
    if name := next((column for column in labels if target in column.labels), None):
        value = value or next((column for column in measured if column is not name), None)
    else:
        labels = [c for c in labels if c is not value and _may_name_readings(c, value)]
        name = min(labels, key=lambda column: names.READING_NAME.rank(column.name), default=None)
        # A signal level may stand beside a range. Else more numbers make it a wide row.
        is_alone = not {*measured} - {value, name} or (value and value.name in names.RANGE)
        if not is_alone:
            return None
    if name is None or value is None:
        return None
    settings: dict[str, Any] = {"name": name.name, "value": value.name}
    if flags:
        settings["quality"] = flags[0].name
        if (good := good_flags(flags[0])) is not None:
            settings["good"] = good
    if units := [c.name for c in others if c.name in names.READING_UNIT and _is_unit(c, name)]:
        settings["unit"] = units[0]
    return PivotConfig(**settings)


def pivoted(rows: Sequence[Row], pivot: PivotConfig) -> list[Row]:
    """Each row as its one named reading."""
    good = {as_id(flag) for flag in pivot.good}

    def reading(values: dict[str, Any]) -> Any:
        flag = values.get(pivot.quality or "")
        is_fine = flag in (None, "") or (as_id(flag) in good if good else is_good(flag))
        return values[pivot.value] if is_fine else None

    return [
        row._replace(values={name: reading(row.values)})
        for row in rows
        if (name := as_id(row.values.get(pivot.name, ABSENT))) and pivot.value in row.values
    ]


def _is_flag_of_readings(column: Column) -> bool:
    is_status = column.name in names.QUALITY and len(column.labels) <= 4
    return is_flag(column) or is_status


def _is_measured(column: Column) -> bool:
    is_label = column.name in names.ID or column.name in names.COUNTER
    return column.kind == "number" and column.varies and not is_label


def _may_name_readings(column: Column, value: Column | None) -> bool:
    is_anchor = value is not None and value.name in names.RANGE and column.name in names.ANCHOR
    is_likely = column.name in names.READING_NAME or is_anchor
    if value is not None and names.READING_VALUE.rank(value.name) > 0 and not is_likely:
        return False
    is_text = column.kind == "text" and column.name not in names.READING_UNIT
    return column.varies and (is_likely or (is_text and min(column.labels.values()) > 1))


def _is_unit(column: Column, name: Column) -> bool:
    """A column called `unit` may also name a part of the plant, and then each has all the tags."""
    pairs = {*zip(map(as_id, name.values), map(as_id, column.values), strict=False)}
    return column.kind == "text" and len(pairs) < 2 * len(name.labels)
