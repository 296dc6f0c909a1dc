"""The forecaster of one series, which is a vector. Like a tracker's method, it has no state.

The next value is a mix of lanes: holding the value, trend filters, the seasonal forecast, and, for
a list that slides by one place a frame, the next entry. Later values are the seasonal forecast's.

>>> forecaster, memory = Forecaster(steps=1), {}
>>> for t in range(40):
...     path, memory = forecaster.learn(memory, np.array([t * t / 1.0]), When(t, 1.0))
>>> path.round(3)
array([[1521.],
       [1600.]])
"""

import numpy as np

from tvopt_stream.forecast.mixing import (
    HOLD,
    SEASONAL,
    WILD,
    MoveMixer,
    add_squares,
    safe_share,
)
from tvopt_stream.forecast.seasonal import Seasonal, When
from tvopt_stream.forecast.trends import FEW, MANY, Trends
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

LARGEST = 1e100
"""Larger numbers are learnt as this, so that their squares stay finite."""
LONGEST_MOVE = 2.0
"""No lane may move further than this many of the largest recent moves."""
LARGEST_FADES = 1 - 1 / 500
"""A move that comes once a day, at quarter hours, is still known the next day."""
_SLIDE, _TRENDS = 2, 3
"""The lanes after `HOLD` and `SEASONAL`."""


class Forecaster:
    """Forecasts each entry of a series for `steps` periods.

    A `light` forecaster has three trend filters and no profiles, and keeps about 50 numbers an
    entry. It is for matrices and long lists, and looks one step ahead.
    """

    def __init__(self, steps: int, light: bool = False) -> None:
        self.steps = steps
        self._trends = Trends(FEW if light else MANY)
        self._mixer = MoveMixer(_TRENDS + self._trends.lanes)
        self._seasonal = None if light else Seasonal(steps)

    def learn(self, memory: Memory, reading: Array, when: When) -> tuple[Array, Memory]:
        """The path as [step, entry], starting with `reading`, and the memory that includes it.

        The path's first step may leave the range seen, as a ramp does; `within_range` brings it
        back. The memory may be that of a forecaster with other `steps`.
        """
        t, h, after_gap = when[:3]
        value = np.minimum(np.maximum(reading, -LARGEST), LARGEST)
        memory = dict(memory or self._start(value, t))
        last, dt = memory["value"], t - memory["t"]
        if dt < 0:
            after_gap, when = True, when._replace(after_gap=True)
        is_first, memory["is_first"] = memory["is_first"], False
        if memory["moves"] is not None and not after_gap:
            moved = value - last
            errors = np.abs(moved - memory["moves"])
            largest = np.where(memory["largest"] > 0, memory["largest"], errors[HOLD])
            errors = np.minimum(errors, WILD * largest)
            memory["scores"] = self._mixer.score(memory["scores"], errors)
            happened = np.copysign(errors[HOLD], moved)
            memory["squares"] = add_squares(memory["squares"], memory["mixed"], happened)
            memory["largest"] = np.maximum(LARGEST_FADES * largest, errors[HOLD])
        memory |= _limits(memory, value) | {"value": value, "t": t, "moves": None}

        path = np.empty((self.steps + 1, len(value)))
        path[:] = reading
        if not h > 0:
            return path, memory
        moves = np.zeros((_TRENDS + self._trends.lanes, len(value)))
        moves[_SLIDE, :-1] = value[1:] - value[:-1]
        if self._seasonal and self._seasonal.is_useful(h):
            later, memory["seasonal"] = self._seasonal.learn(memory["seasonal"], value, when)
            moves[SEASONAL], path[2:] = later[0] - value, later[1:]
        if after_gap or is_first:
            memory["trends"] = {}
        else:
            points, memory["trends"] = self._trends.learn(memory["trends"], value, last, dt, h)
            moves[_TRENDS:] = points - value
        reach = LONGEST_MOVE * memory["largest"]
        memory["moves"] = moves = np.minimum(np.maximum(moves, -reach), reach)
        memory["mixed"] = self._mixer.mix(memory["scores"], moves)
        move = memory["mixed"] * safe_share(memory["squares"])
        move = np.minimum(np.maximum(move, memory["floor"] - value), memory["ceiling"] - value)
        path[1] += np.where(memory["is_whole"], np.rint(move), move)
        return path, memory

    def _start(self, value: Array, t: float) -> Memory:
        unlimited = np.full(len(value), np.inf)
        return {
            **dict.fromkeys(("value", "lowest", "highest"), value),
            "t": t,
            "is_first": True,
            "is_whole": np.ones(len(value), bool),
            "floor": -unlimited,
            "ceiling": unlimited,
            "largest": np.zeros(len(value)),
            "moves": None,
            "scores": self._mixer.start(len(value)),
            "mixed": np.zeros(len(value)),
            "squares": np.zeros((3, len(value))),
            "trends": {},
            "seasonal": {},
        }


def within_range(path: Array, memory: Memory) -> Array:
    """The path, clipped to the lowest and highest values seen."""
    lowest, highest = np.minimum(memory["lowest"], path[0]), np.maximum(memory["highest"], path[0])
    clipped: Array = np.minimum(np.maximum(path, lowest), highest)
    return clipped


def _limits(memory: Memory, value: Array) -> Memory:
    """The range seen. An end of it on which the value has rested is a physical limit, such as a
    full battery or no sun, until a value passes it. An entry that has only been a whole number,
    such as a switch, stays one."""
    if not ((value <= memory["lowest"]) | (value >= memory["highest"]) | memory["is_whole"]).any():
        return {}
    lowest, highest = np.minimum(memory["lowest"], value), np.maximum(memory["highest"], value)
    rests = (value == memory["value"]) & (lowest < highest)
    is_floor = (memory["floor"] == lowest) | (rests & (value == lowest))
    is_ceiling = (memory["ceiling"] == highest) | (rests & (value == highest))
    return {
        "is_whole": memory["is_whole"] & (value == np.rint(value)),
        "lowest": lowest,
        "highest": highest,
        "floor": np.where(is_floor, lowest, -np.inf),
        "ceiling": np.where(is_ceiling, highest, np.inf),
    }
