"""The problem that a sample suggests."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from tvopt_stream.cli.init.sample import Column, Row
from tvopt_stream.cli.init.writing import Setting
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.values import as_id

_FRAMES = {
    "b": ("least_squares", "A"),
    "c": ("quadratic", "Q"),
    "ranges": ("localization", "anchors"),
}
_DEVICE = re.compile(r"(.*\.)?(id|bn|host|dev_eui|(device|sensor|node|station)[ _]?(id)?)", re.I)
_USER = re.compile(r"(user|customer)[ _]?(id)?", re.I)
_ITEM = re.compile(r"(item|movie|product|book|song)[ _]?(id)?", re.I)
_LONGEST_WRITTEN_MATRIX = 400


def frame_problem(rows: Sequence[Row]) -> list[Setting]:
    """For messages that carry a problem's own arrays; else nothing."""
    if any(isinstance(row.values.get("ratings"), list) for row in rows):
        return [Setting("kind", "factorization", "A low-rank fit to the latest ratings.")]
    for vector_name, (kind, matrix_name) in _FRAMES.items():
        if (vector := _first_array(rows, vector_name, 1)) is None:
            continue
        settings = [Setting("kind", kind, f"Each message holds {vector_name}.")]
        if (matrix := _first_array(rows, matrix_name, 2)) is None:
            if kind == "localization":
                raise Failure("the sample has ranges but no anchors; take one that holds them")
            places = list(range(len(vector)))
            identity = {"shape": [len(vector)] * 2, "rows": places, "cols": places}
            note = f"The sample has no {matrix_name}, so this is the identity. Put yours here."
            settings.append(Setting(matrix_name, identity | {"values": [1] * len(vector)}, note))
        elif matrix.size <= _LONGEST_WRITTEN_MATRIX:
            note = "As in the sample, until a message brings another."
            settings.append(Setting(matrix_name, matrix.tolist(), note))
        return settings
    return []


def rating_problem(columns: Mapping[str, Column], target: str) -> list[Setting]:
    user, item = (next(filter(name.fullmatch, columns), None) for name in (_USER, _ITEM))
    if user is None or item is None:
        return []
    return [
        Setting("kind", "factorization", "A low-rank fit to the latest ratings, one a message."),
        *(Setting("user", user), Setting("item", item), Setting("value", target)),
    ]


def regression_problem(target: Column, features: list[str], left_out: list[str]) -> list[Setting]:
    if not features:
        note = f"With no other number to estimate {target.name} from, x predicts its next value."
        return [
            Setting("kind", "least_squares", note),
            Setting("A", [[1]]),
            Setting("b", [target.name]),
        ]
    note = "Keep only fields that are there whenever an estimate is needed."
    settings = [
        Setting("kind", "regression", "Estimates the target from the features, as the fit drifts."),
        Setting("target", target.name),
        Setting("features", features, note + f" Left out: {'; '.join(left_out)}." * bool(left_out)),
    ]
    if set(target.numbers) == {0, 1}:
        settings.append(Setting("loss", "logistic", "The estimate is the probability of a 1."))
    return settings


def choose_features(candidates: Sequence[Column]) -> tuple[list[str], list[str]]:
    """The features, and a word on each number that is left out."""
    features, left_out = [], []
    best_coverage = max((c.coverage for c in candidates if not c.counts_rows), default=0)
    for column in candidates:
        if column.counts_rows:
            left_out.append(f"{column.name} (a counter)")
        elif _DEVICE.fullmatch(column.name):
            left_out.append(f"{column.name} (an id)")
        elif column.coverage < 0.9 * best_coverage:
            left_out.append(f"{column.name} (often no reading)")
        else:
            features.append(column.name)
    return features, left_out


def guess_key(rows: Sequence[Row], columns: Mapping[str, Column]) -> str | None:
    """A field that tells apart several devices on one topic."""
    for name in filter(_DEVICE.fullmatch, columns):
        devices = {(row.topic, as_id(row.values.get(name))) for row in rows}
        is_everywhere = len(columns[name].readings) > 0.9 * len(rows)
        if is_everywhere and len({topic for topic, _ in devices}) < len(devices) < 0.9 * len(rows):
            return name
    return None


def _first_array(rows: Sequence[Row], name: str, ndim: int) -> Any:
    for row in rows:
        try:
            if (array := Fields(row.values).array(name, ndim, holes=ndim == 1)) is not None:
                return array
        except Rejected:
            continue
    return None
