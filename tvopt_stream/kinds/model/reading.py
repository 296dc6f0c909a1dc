"""A model's fields out of a frame. Each may be a number, a list or a matrix."""

from collections.abc import Iterable
from typing import Any

from tvopt_stream.ingest.fields import Fields


def read_fields(fields: Fields, names: Iterable[str]) -> dict[str, Any]:
    """Finite floats and arrays, by name. Raises `Rejected`."""
    values = {name: fields.numeric(name) for name in names}
    for name, value in values.items():
        if value is None:
            raise fields.missing(name)
    return values
