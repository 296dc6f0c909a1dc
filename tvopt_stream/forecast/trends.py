"""One period ahead along a trend: polynomial Kalman filters of several orders and memories.

A step in one entry moves that entry's filters with it, so that they keep their slope and do not
ring afterwards.
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.auto.filters import Bank, Filters, FilterSpec
from tvopt_stream.optim.protocols import Memory

_MEMORIES = {1: (1, 3, 12), 2: (0, 1, 3, 8, 24), 3: (0, 2, 6, 16), 4: (0, 4, 12)}
MANY = [
    *(FilterSpec(order, memory) for order in _MEMORIES for memory in _MEMORIES[order]),
    # For stamps that are coarse, or only say when a message came.
    *(FilterSpec(*spec, by_tick=True) for spec in ((2, 0), (3, 0), (3, 6), (4, 0))),
]
"""Memories about three times apart: the mix of two neighbours is as good as one between them."""
FEW = [FilterSpec(2, 0), FilterSpec(3, 0), FilterSpec(2, 3)]
STEP = 5.0
"""At a step, all filters miss by this many of the best one's usual misses: four standard
deviations of normal noise."""
USUAL_FRAMES = 10
"""The memory of the usual miss. With it, a new slope is taken for steps for three frames."""
NEW_PERIOD = 3.0
"""The filters start afresh when the period has changed by this factor."""
REGULAR, STEADY = 1e-4, 300
"""After `STEADY` intervals that are alike to the share `REGULAR`, the slowest filter's gains have
settled to seven digits."""


class Trends:
    """Memory holds the filters' `bank`, their `unit` of time, their `usual` misses, for each
    entry whether its last move `was_step`, and the interval and length of the regular `run`."""

    def __init__(self, specs: list[FilterSpec]) -> None:
        self._filters = Filters(specs)
        self.lanes = len(specs)

    def learn(
        self, memory: Memory, value: Array, last: Array, dt: float, h: float
    ) -> tuple[Array, Memory]:
        """Each filter's forecast, one a row. `last` is the value `dt` seconds ago."""
        filters = self._filters
        if not (memory and 1 / NEW_PERIOD < h / memory["unit"] < NEW_PERIOD):
            memory = {
                "bank": filters.start(last),
                "unit": h,
                "usual": np.tile(np.abs(value - last), (self.lanes, 1)),
                "was_step": np.ones(len(value), bool),
            }
        unit, usual = memory["unit"], memory["usual"]
        interval, length = memory.get("run", (dt, 0))
        interval, length = (interval, length + 1) if abs(dt - interval) <= REGULAR * dt else (dt, 0)
        bank, is_steady, run = Bank(*memory["bank"]), length > STEADY, [interval, length]
        paths, covariances = filters.advance(bank, dt / unit, is_steady)
        misses = value - paths[:, 0]
        sizes = np.abs(misses)
        is_step = sizes.min(axis=0) > STEP * max(dt / h, 1.0) * usual.min(axis=0)
        if is_step.any():
            paths[:, 0] += is_step * misses
            # One step says nothing of the usual miss. Two in a row may be a new slope.
            sizes = np.where(is_step & ~memory["was_step"], usual, sizes)
        bank = filters.update(Bank(paths, covariances), value, is_steady)
        usual = usual + (sizes - usual) / USUAL_FRAMES
        memory = {"bank": list(bank), "unit": unit, "usual": usual, "was_step": is_step, "run": run}
        return filters.forecast(bank, h / unit), memory
