"""The last rows with a target, kept so that slow work can be done on many at once."""

from struct import Struct

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.saved import Stateful

ROWS = 64
ERROR, TARGET, TRUST, URGENCY, WEIGHT = range(-5, 0)
"""After its inputs a row holds: the target less the lanes' mix, the target, and the row's
weights in the holdouts, the mixer and the refiner."""
OUTCOMES = 5
_PACK = Struct(f"{OUTCOMES}d").pack_into


class RowBuffer(Stateful):
    saved = "filled _rows"

    def __init__(self, row: Array) -> None:
        """`row` is where the newest row is made; it ends with room for the outcomes."""
        self.filled = 0
        self._row, self._bytes = row, row.data
        self._offset = row.nbytes - 8 * OUTCOMES
        self._rows = np.zeros((ROWS, len(row)))

    def add(self, error: float, target: float, trust: float, urgency: float, weight: float) -> None:
        _PACK(self._bytes, self._offset, error, target, trust, urgency, weight)
        self._rows[self.filled] = self._row
        self.filled += 1

    def last(self, count: int) -> Array:
        return self._rows[self.filled - count : self.filled]

    def take(self) -> Array:
        rows, self.filled = self._rows[: self.filled], 0
        return rows
