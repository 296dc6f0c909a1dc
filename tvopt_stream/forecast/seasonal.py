"""A series' path over many periods, from its profiles, its level and its trend.

Weights are fitted for the horizons 1, 3, 9, 27, …, and interpolated between them.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from tvopt_stream.forecast import cycles, features, profiles, summer_time
from tvopt_stream.forecast.regression import DirectRegression, restarted
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

SHORTEST_REACH = 30.0
"""Seconds. Over less, no profile with nodes five minutes apart tells anything, so none is kept."""


class When(NamedTuple):
    """The time of a reading, in seconds."""

    t: float
    h: float
    """The period, or 0 while that is unknown."""
    after_gap: bool = False
    utc_offset: float = 0.0
    periods: int | None = None
    """Since the last reading, where that is known better than `t` tells it."""


class Seasonal:
    """Forecasts `steps` periods ahead, within the range seen."""

    def __init__(self, steps: int) -> None:
        self._fits = DirectRegression(next(n for n in count(1) if 3**n > 2 * steps))
        horizons = self._fits.horizons
        self._steps = steps
        self._ahead = np.arange(-1, max(steps, horizons[-1]) + 2)
        self._blend = np.array(
            [np.interp(range(1, steps + 1), horizons, row) for row in np.eye(len(horizons))]
        ).T.copy()

    def is_useful(self, h: float) -> bool:
        """For one short step, the trend filters do as well for less."""
        return h > 0 and (self._steps > 1 or h >= SHORTEST_REACH)

    def learn(self, memory: Memory, value: Array, when: When) -> tuple[Array, Memory]:
        """The path as [step, entry], from the next period on."""
        path, _, memory = self.learn_in_full(memory, value, when)
        return path, memory

    def learn_in_full(
        self, memory: Memory, value: Array, when: When
    ) -> tuple[Array, Array, Memory]:
        """The path, its features as [step, entry, feature], and the memory."""
        t, h, after_gap, utc_offset, periods = when
        memory = memory or start(value, t)
        lowest, highest = np.minimum(memory["lowest"], value), np.maximum(memory["highest"], value)
        known, cycle, fits = memory["profiles"], memory["cycles"], memory["fits"]

        if h * self._steps >= SHORTEST_REACH:
            known = summer_time.learn(known, value, t, h, after_gap, utc_offset)
            rings = known["rings"]
            usual = profiles.read(rings, t + h * self._ahead)
            if memory["t"] < rings["origin"] + profiles.DAY <= t:
                # What was fitted without a profile would mislead, now that there is one.
                fits = {}
        else:
            usual = np.full((len(self._ahead), len(value), len(profiles.PROFILES)), np.nan)
        if 1 < self._steps <= cycles.SPAN:
            before, cycle = cycle.get("length"), cycles.learn(cycle, value, t, h, periods)
            cycles.replace_profiles(cycle, usual, self._ahead)
            if fits and before is not None and before is not cycle["length"]:
                fits = restarted(fits, (before > 0) != (cycle["length"] > 0))

        recent = {} if after_gap else memory["recent"]
        rows, recent = features.build(recent, value, features.Range(lowest, highest), usual)
        weights, fits = self._fits.learn(fits, value, rows.take(self._fits.horizons, axis=0), t, h)
        weights = self._blend @ weights.reshape(len(weights), -1)
        rows = rows[1 : self._steps + 1]
        path = value + np.vecdot(rows, weights.reshape(rows.shape))
        memory = {
            "t": t,
            "lowest": lowest,
            "highest": highest,
            "profiles": known,
            "cycles": cycle,
            "recent": recent,
            "fits": fits,
        }
        return np.minimum(np.maximum(path, lowest), highest), rows, memory


def start(value: Array, t: float) -> Memory:
    empty: Memory = {"profiles": {}, "cycles": {}, "recent": {}, "fits": {}}
    return {"t": t, "lowest": value, "highest": value, **empty}
