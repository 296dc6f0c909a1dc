"""The limits of a target: those that are given, or else the values on which it has rested."""

import math
from typing import Any, ClassVar

from tvopt_stream.stateful import Stateful

NEAR = 0.02
"""Of the range seen. A real turbine's power scatters this much at rest and at its rating."""
RESTED, MOST_RESTS = 4, 16
"""An end counts as a limit from this many rests on, and no more than this many are counted. With
2, the turning points of smooth series in `benchmarks.soft_sensor` pass for limits."""
OVERSHOOT_RATE = 0.5
"""How quickly the share of an overshoot that comes true is learnt. Twice that share is kept, so one
wrong overshoot, as after a small spike, changes nothing."""

Range = tuple[float, float]
UNLIMITED = -math.inf, math.inf


class Bounds(Stateful):
    """Keeps estimates between `low` and `high`.

    A rest is a target that stays at the lowest or the highest value seen, as a turbine's power does
    without wind. A target that passes that end halves its count of rests, and one that passes it by
    more than `NEAR` clears it. So a value that creeps upward is not held back.

    An estimate may also overshoot an end that is no limit. On a plant that saturates, that is
    mostly wrong. So an overshoot is kept only as far as the last ones have come true.
    """

    stored: ClassVar = {"ends": "_ends", "rests": "_rests", "last": "_last", "share": "_share"}

    def __init__(self, given: Range | None) -> None:
        self._given = given
        self.forget()

    def forget(self) -> None:
        self._ends, self._rests, self._last = [math.inf, -math.inf], [0, 0], 0.0
        self.low, self.high = self._given or UNLIMITED
        self._share = 1.0
        self._overshoot = self._weight = 0.0  # of the estimate last bounded

    def clip(self, value: float) -> float:
        return self.low if value < self.low else self.high if value > self.high else value

    def bounded(self, estimate: float, spread: float) -> tuple[float, float]:
        """Within the limits and with its overshoot shrunk, and how much was taken off that.

        `spread` is its expected error.
        """
        estimate, (lowest, highest) = self.clip(estimate), self._ends
        if lowest <= estimate <= highest or not (spread and lowest < highest):
            self._overshoot = 0.0
            return estimate, 0.0
        self._overshoot = overshoot = estimate - (highest if estimate > highest else lowest)
        self._weight = (overshoot / math.hypot(overshoot, spread)) ** 2
        cut = overshoot * max(1 - 2 * self._share, 0.0)
        return estimate - cut, abs(cut)

    def interval(self, value: float, half_width: float) -> list[float]:
        return [self.clip(value - half_width), self.clip(value + half_width)]

    def observe(self, target: float, is_next: bool) -> None:
        """Take in the target of the estimate last bounded.

        `is_next` says that the last target was that of the row before. Between targets that are
        far apart, the plant may have been anywhere. They rest only if they are equal.
        """
        last, self._last = self._last, target
        lowest, highest = self._ends
        if self._overshoot:
            true = (target - self._ends[self._overshoot > 0]) / self._overshoot
            self._share += OVERSHOOT_RATE * self._weight * (min(max(true, 0.0), 1.0) - self._share)
        near = NEAR * (highest - lowest)
        if self._given or lowest + near < target < highest - near:
            return
        for side, outward in enumerate((-1, 1)):
            end, rests = self._ends[side], self._rests[side]
            beyond = outward * (target - end)
            if beyond > 0:
                self._ends[side], self._rests[side] = target, rests // 2 if beyond < near else 0
            elif max(-beyond, abs(last - end)) < near and (is_next or target == last):
                self._rests[side] = min(rests + 1, MOST_RESTS)
        self._publish()

    def restore(self, state: dict[str, Any]) -> bool:
        super().restore({"share": 1.0} | state)
        self._publish()
        return True

    def _publish(self) -> None:
        if not self._given:
            self.low = self._ends[0] if self._rests[0] >= RESTED else -math.inf
            self.high = self._ends[1] if self._rests[1] >= RESTED else math.inf
