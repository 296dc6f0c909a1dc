"""Sparse matrices as `{"shape", "rows", "cols", "values"}`: in configs, messages and state."""

from typing import Any

import numpy as np
from pydantic import Field

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.table import Table
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.kinds.tracker_adapter import check_dimension
from tvopt_stream.optim.arrays import Matrix

PARTS = ("shape", "rows", "cols", "values")


class SparseMatrix(Table):
    """A matrix by its entries that are not zero. Entries at one place add up."""

    shape: list[int] = Field(min_length=2, max_length=2, description="[rows, columns].")
    rows: list[int] = Field(description="Each entry's row, from 0.")
    cols: list[int] = Field(description="Each entry's column, from 0.")
    values: list[float] = Field(description="Each entry's value.")


def read_sparse(name: str, entries: dict[str, Any], limits: Limits) -> dict[str, Any]:
    """The parts as checked arrays. Nothing is allocated by what `shape` claims."""
    fields = Fields({name: entries})
    parts = []
    for part in PARTS:
        if (array := fields.array(f"{name}.{part}", 1)) is None:
            raise Rejected(Reason.WRONG_SHAPE, f"a sparse {name} needs {', '.join(PARTS)}")
        parts.append(array)
    shape, rows, cols, values = parts
    if len(shape) != 2 or (shape < 1).any() or (shape % 1).any():
        raise Rejected(Reason.WRONG_SHAPE, f"{name}.shape must be [rows, columns]")
    height, width = map(int, shape)
    check_dimension(width, limits)
    if height > limits.payload_bytes:
        raise Rejected(Reason.WRONG_SHAPE, f"{name} has more rows than a message could fill")
    if not len(rows) == len(cols) == len(values):
        raise Rejected(Reason.WRONG_SHAPE, f"{name}.rows, cols and values must have one length")
    for part, indices, size in (("rows", rows, height), ("cols", cols, width)):
        if indices.min() < 0 or indices.max() >= size or (indices % 1).any():
            raise Rejected(
                Reason.WRONG_SHAPE, f"{name}.{part} must be whole numbers from 0 to {size - 1}"
            )
    return {
        "shape": [height, width],
        "rows": rows.astype(np.int32),
        "cols": cols.astype(np.int32),
        "values": values,
    }


def build_sparse(parts: dict[str, Any]) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((parts["values"], (parts["rows"], parts["cols"])), tuple(parts["shape"]))
