"""Warnings about an expression that only a frame's values can give, such as a column for a list."""

import math
from collections.abc import Callable, Iterable

from tvopt_stream.expressions import ExpressionError
from tvopt_stream.rate_limit import RateLimitedLog

FIRST_FRAMES, THEN_EVERY = 8, 251
"""Looking costs as much as ten small solves. A prime falls on each of several keys in turn."""


class Watch:
    """Looks at a stream's first frames and then at a few, and logs each new warning once."""

    def __init__(self, known: Iterable[ExpressionError]) -> None:
        self._known = {warning.place for warning in known}
        self._frames = 0
        self._log = RateLimitedLog(most=1, seconds=math.inf)

    def look(self, warnings: Callable[[], Iterable[ExpressionError]]) -> None:
        self._frames += 1
        if self._frames > FIRST_FRAMES and self._frames % THEN_EVERY:
            return
        try:
            new = [warning for warning in warnings() if warning.place not in self._known]
        except ExpressionError:
            return  # the frame is rejected for it
        for warning in new:
            self._log.warning(warning.brief, warning.place)
            self._known.add(warning.place)
