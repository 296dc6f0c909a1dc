"""Extrapolation: the polynomial through the last p corrected points, evaluated at t + h.

At regular times this is Σ (−1)^{i−1} C(p,i) x_{k+1−i}, and its error is O(h^p) (SHARP,
arXiv:2504.05798). It amplifies whatever the corrector leaves, so there are two guards:

- An oversized jump is refused, and the next lower order is tried. The limit is `max_speed`·h, or
  else three times what recent ticks have moved.
- A prediction that proved worse than each of the last two corrected points clears the history.

>>> from tvopt_stream import LeastSquares, Tracker
>>> tracker = Tracker(method="extrapolation", order=3, corrector="newton", period=1)
>>> [tracker.step(LeastSquares([[1.0]], [t**2]), t).x.item() for t in (5, 6, 8)][-1]
81.0
"""

from math import inf

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

ORDER = 2
"""Higher orders diverge after a single gradient step."""
SPEEDS = 8
"""How many recent speeds the limit on a jump is taken from."""
LARGEST_JUMP = 3.0
"""A path that starts from rest moves three times as far in its second step as in its first."""


class Extrapolation:
    def __init__(self, settings: Settings) -> None:
        self._order = settings.order or ORDER
        self._max_speed = settings.max_speed

    def predict(self, tick: Tick, corrected: Array, memory: Memory) -> tuple[Array, Memory]:
        """Memory holds the points, newest first, with their ages and the speeds between them."""
        points, ages, speeds = corrected[None], [0.0], []
        if memory and not tick.stale:
            past = tick.extend(memory["points"])
            past_ages, speeds = memory["ages"], memory["speeds"]
            if tick.dt > 0:
                speeds = [norm(corrected - past[0]) / tick.dt, *speeds[: SPEEDS - 1]]
            if not _has_misled(tick, past, past_ages):
                # Of two points with one time stamp, the later replaces the earlier.
                older = slice(int(past_ages[0] + tick.dt <= 0), None)
                points = np.concatenate([points, past[older]])[: self._order]
                ages = [0.0, *(age + tick.dt for age in past_ages[older])][: self._order]
        x = _extrapolate(points, ages, tick.h, self._speed_limit(speeds) * tick.h)
        return tick.nonsmooth.project(x), {"points": points, "ages": ages, "speeds": speeds}

    def _speed_limit(self, speeds: list[float]) -> float:
        # The second fastest, so that one jump of the optimum is not taken for its speed.
        return self._max_speed or (LARGEST_JUMP * sorted(speeds)[-2] if len(speeds) > 1 else inf)


def _has_misled(tick: Tick, past: Array, ages: list[float]) -> bool:
    if len(past) < 3:
        return False
    standing_still = tick.objectives(tick.recall(past[:2])).max()
    if not tick.loss > standing_still:
        return False
    # The frame may only have come earlier or later than the prediction was meant for.
    on_time = tick.nonsmooth.project(_extrapolate(past, ages, tick.dt, inf))
    return bool(tick.objective(on_time) > standing_still)


def _extrapolate(points: Array, ages: list[float], h: float, limit: float) -> Array:
    """Newton's form, in which each term raises the order by one."""
    best = x = points[0]
    differences, factor, times = points, 1.0, -np.array(ages)
    for degree in range(1, len(points)):
        spans = times[:-degree] - times[degree:]
        differences = (differences[:-1] - differences[1:]) / spans[:, None]
        factor *= h + ages[degree - 1]
        x = x + factor * differences[0]
        if norm(x - points[0]) <= limit:
            best = x
    return np.array(best)
