"""How far from a frame's solution a prediction may lie, given the recent path.

A filter of high order multiplies noise by thousands when it is asked to look further ahead than
its frames were apart, as after a gap or a burst. The race learns that only from the next frame,
which is too late for the point that it has published. So no lane is published beyond this reach.
"""

from typing import NamedTuple

STRIDES = 2.0
"""A smooth path seldom doubles its longest recent move, and then a lower order stands in for it."""
FADING = 0.95
"""Long enough that a path which turns back is still allowed the speed that it had before."""
LONGEST = 4.0
"""However far ahead a prediction looks, it gets the reach of at most this many intervals."""


class Reach(NamedTuple):
    stride: float = 0.0
    interval: float = 0.0
    """Fading maxima: of the move from one solution to the next, and of the time between them."""

    def after(self, move: float, dt: float) -> "Reach":
        stride, interval = FADING * self.stride, FADING * self.interval
        return Reach(move if move > stride else stride, dt if dt > interval else interval)

    def is_pause(self, dt: float) -> bool:
        """Whether a frame came so late that a surprise in it is none."""
        return dt > STRIDES * self.interval > 0

    def within(self, seconds: float) -> float:
        stride, interval = self
        if seconds <= interval:
            return STRIDES * stride
        return STRIDES * stride * (min(seconds / interval, LONGEST) if interval else 1.0)
