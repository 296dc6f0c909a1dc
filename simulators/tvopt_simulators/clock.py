"""Simulated time, which may run faster than the real clock."""

import time
from typing import NamedTuple, Self

FIRST_DAY = 946_684_800.0  # 1 January 2000
SPAN = 20 * 365 * 86400.0


class Clock(NamedTuple):
    """Simulated time is `start` at the Unix time `started`, and runs `speed` times as fast."""

    start: float
    started: float
    speed: float

    @classmethod
    def from_now(cls, speed: float, period: float) -> Self:
        """At speed 1, the real clock. Faster time goes round the twenty years from 2000.

        So stamps are never in the future, and a second run's follow those of the first. When the
        round begins again, a daemon sees a device whose clock was reset.
        """
        now = time.time()
        if speed == 1:
            return cls(now, now, speed)
        start = FIRST_DAY + speed * (now % (SPAN / speed))
        return cls(start + -start % period, now, speed)

    def seconds_until(self, t: float) -> float:
        return max(0.0, self.started + (t - self.start) / self.speed - time.time())


WALL_CLOCK = Clock(0.0, 0.0, 1.0)
