"""How each lane of `auto` has done against the plain re-solve, on cost and violation together.

A prediction has two errors on the next frame: how far its cost is from the optimum's, and by how
much it misses the constraints. Breaking a constraint is often cheaper, so cost counts in both
directions. Each error is divided by the re-solve's usual one, which leaves no unit and no weight to
choose. A lane's ratio is its errors over the re-solve's on the same frames.

A lane that is behind sleeps, for longer each time, and so costs almost nothing.
"""

from math import inf
from typing import NamedTuple, Self

USUAL_FRAMES = 100
"""The memory of the usual errors: a day of quarter hours, so that nights do not set the scale."""
LONG_FRAMES, SHORT_FRAMES = 500, 25
"""A gain of a tenth on a real load needs the long memory to show. The short one notices when the
signal changes its nature."""
SHORT_SLACK = 1.25
"""How much worse the short ratio may be before it counts, since it is noisy."""
LARGEST_ERROR, LARGEST_LANE_ERROR = 10.0, 1e3
"""In usual errors, so that one wild frame does not decide the race for long."""
DOUBT = 4.0
"""Each ratio starts as if from this many frames that were level."""
EXTRA_VIOLATION = 0.01
"""A lane that violates more than the re-solve, by this share of all its errors, cannot lead."""
FIRST_REVIEW, REVIEW_EVERY = 8, 50
"""Frames awake. FOA-Min takes about 50 to tune itself."""
FAR_BEHIND = 3.0
"""Between reviews, a lane sleeps only if its ratio is this many times the leader's."""
FIRST_SLEEP, LONGEST_SLEEP = 100, 6400
"""Frames. In the end a useless lane runs on less than one frame in a hundred."""
TINY = 1e-300


class Errors(NamedTuple):
    cost: float
    violation: float


def units(usual: Errors, plain: Errors) -> tuple[Errors, Errors]:
    """What to divide this frame's errors by, and the new usual errors of the re-solve."""
    pairs = list(zip(usual, plain, strict=True))
    usual = Errors(*(mean + (now - mean) / USUAL_FRAMES if mean else now for mean, now in pairs))
    return Errors(*(max(mean or now, now / LARGEST_ERROR, TINY) for mean, now in pairs)), usual


class Standing(NamedTuple):
    """The sums fade, and `plain` ones are the re-solve's."""

    long: float = 0.0
    plain_long: float = 0.0
    short: float = 0.0
    plain_short: float = 0.0
    extra_violation: float = 0.0
    awake: int = 0
    """Frames since it woke; if negative, frames until it wakes."""
    next_sleep: int = FIRST_SLEEP

    @property
    def ratio(self) -> float:
        """Below 1 if the lane is better than the re-solve."""
        if self.awake < 0 or self.extra_violation > EXTRA_VIOLATION * (self.plain_long + DOUBT):
            return inf
        long = (self.long + DOUBT) / (self.plain_long + DOUBT)
        return max(long, (self.short + DOUBT) / (self.plain_short + DOUBT) / SHORT_SLACK)

    def scored(self, errors: Errors, plain: Errors, unit: Errors) -> Self:
        # min() takes its first argument in place of a NaN.
        cost = min(LARGEST_LANE_ERROR, errors.cost / unit.cost)
        violation = min(LARGEST_LANE_ERROR, errors.violation / unit.violation)
        plain_violation = plain.violation / unit.violation
        own, theirs = cost + violation, plain.cost / unit.cost + plain_violation
        long, short = 1 - 1 / LONG_FRAMES, 1 - 1 / SHORT_FRAMES
        return type(self)(
            long * self.long + own,
            long * self.plain_long + theirs,
            short * self.short + own,
            short * self.plain_short + theirs,
            long * self.extra_violation + violation - plain_violation,
            self.awake,
            self.next_sleep,
        )

    def put_off(self) -> Self:
        """A sleeping lane wakes only after some calm frames, since a trial needs as many."""
        return self._replace(awake=min(self.awake, -FIRST_REVIEW)) if self.awake < 0 else self

    def reviewed(self, leading_ratio: float, allowance: float) -> Self:
        """One frame on, for a lane that does not lead. It may stay `allowance` times behind."""
        awake = self.awake + 1
        if awake >= FIRST_REVIEW:
            at_best = min(
                (self.long + TINY) / (self.plain_long + TINY),
                (self.short + TINY) / (self.plain_short + TINY),
            )
            limit = allowance * (FAR_BEHIND if awake % REVIEW_EVERY else 1.0)
            if at_best >= limit * leading_ratio:
                longer = min(2 * self.next_sleep, LONGEST_SLEEP)
                return type(self)(awake=-self.next_sleep, next_sleep=longer)
        return self._replace(awake=awake)
