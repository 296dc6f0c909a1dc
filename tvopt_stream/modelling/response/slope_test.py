"""Tests a given slope against the readings, in closed loop.

The slope is not fitted. In closed loop the inputs only follow the drift, and a slope that is fitted
to such data shrinks. But one that makes the loop ring or run away shows clearly. So a few
hypotheses compete, each a factor on the slope and a timing, by a CUSUM test against the chosen one.

A drift that gathers speed looks like a wrong sign, and one that jumps to and fro like ringing. Over
months that happens. So the sign is judged again in hindsight, by the whole move and its end: a load
does not start and stop with the inputs. And the set points resume if the field moves as much with
the inputs still, once the sign has been confirmed. A wrong one would drive an input to its bound.
"""

from typing import NamedTuple

import numpy as np

from tvopt_stream.modelling.response.drift import TIMINGS
from tvopt_stream.optim.arrays import Array

FACTORS = np.array([1, 2, 3, 4.5, 7, 12, 25, -0.3, -1, -3, -10, -25, 0])
"""The true slope over the given one. Between about 0.05 and 2 the loop is stable, and no data tell
them apart. 0 stands for anything less, as from a wrong unit."""
LARGEST_FACTOR = 5.0
"""A factor up to this is used. A larger one, or one that is not positive, stops the set points."""
MOST_FROM_A_FRAME, DOUBT = 2.5, 0.2
"""A frame's evidence, a log-likelihood, is capped, since one or two jumps of the drift can look
like anything. Then a little is taken off, so that chance does not add up over months."""
PROOFS = np.where(FACTORS > LARGEST_FACTOR, 25.0, 9.0)[:, None]
"""The evidence that replaces the chosen hypothesis: that of four frames at least. Ringing goes on,
so it must show in eleven. A wrong sign shows only until the input is at its bound."""
RECENT = 0.8
"""The plant is being driven away if that shows in about the last five frames."""
AGAINST = -0.1
"""A wrong sign needs the field to have moved against the slope by this share. In a loop that works
it stays still, however well a smooth drift fits another sign."""
ONE_WAY = 0.6
"""And the inputs must ring, or make this share of their travel in one direction. Noise in their
reports does neither."""
RINGING = 0.2
"""A slope that is far too small needs an input to have travelled this share of its range."""
UNANSWERED = 5.0
"""A slope that is far too large needs the forecast's error to be this many times the largest move
that the field has made. A loop that works holds its field still too, but as forecast."""
CONFIRMED = 6.0
"""The `credit` that confirms the given sign: that of three frames at least."""
STILL, AT_REST = 0.05, 0.01
"""The inputs' recent travel under which they test no slope, and under which a move is over."""
HINDSIGHT = 0.97
"""The fading of the squared errors by which a whole move is judged."""
UNEXPLAINED, CLEARING = 0.3, 0.5
"""Ratios of those errors. A sign is taken if its errors are under the first times the other sign's.
That catches an input which reaches its bound before there is other proof. A confirmed sign is
cleared sooner: when the wrong sign's errors are over the second times its own."""
_FLIPPED = (FACTORS < 0) & (FACTORS >= -3)
"""A wrong sign of about the given size. With a larger one, almost any load can be explained."""


class SlopeTest(NamedTuple):
    """Memory."""

    factor_index: int
    timing: int
    evidence: Array
    """[factor, timing]"""
    recent: Array
    """Fading sums: of the field's moves times those expected, of the squares of those expected,
    and of the inputs' moves."""
    motion: float = 0.0
    """The fading sum of the squares of the field's moves."""
    blamed: float = 0.0
    """The `motion` that would clear the given slope."""
    credit: float = 0.0
    """The evidence for the given sign, from frames in which the inputs were moving."""
    pushed: Array | float = 0.0
    """The fading sum of the inputs' moves, with their signs."""
    largest: float = 0.0
    """Of the field's moves."""
    squares: Array | float = 0.0
    """[factor, timing]: the fading sum of the squared errors, none of them clipped."""

    @classmethod
    def start(cls) -> "SlopeTest":
        return cls(0, 0, np.zeros((len(FACTORS), TIMINGS)), np.zeros(3))

    @property
    def factor(self) -> float:
        return float(FACTORS[self.factor_index])

    @property
    def is_stopped(self) -> bool:
        """Whether the slope is at fault and the inputs are still. No reading then tests it."""
        return not 0 < self.factor <= LARGEST_FACTOR and self.recent[2] < STILL

    @property
    def is_confirmed(self) -> bool:
        return self.credit > CONFIRMED

    def moved(self, field: Array, expected: Array, shares: Array) -> "SlopeTest":
        """With a frame's moves. Those of the inputs are in shares of their ranges."""
        inputs = float(np.abs(shares).max())
        moves = np.array([field @ expected, expected @ expected, inputs])
        test = self._replace(
            recent=RECENT * self.recent + moves,
            motion=RECENT * self.motion + float(field @ field),
            pushed=RECENT * self.pushed + shares,
            largest=max(self.largest, float(np.linalg.norm(field))),
        )
        may_resume = self.is_confirmed or not self.factor
        if may_resume and test.is_stopped and test.motion > self.blamed:
            return self.start()._replace(largest=test.largest)
        return test

    def judged(self, errors: Array, variances: Array) -> "SlopeTest":
        """With the drift's innovations and their usual variances, by [factor, timing, entry]."""
        # Student's t with five degrees of freedom. The entries mostly err together: so the mean.
        losses = (3 * np.log(variances + errors**2 / 5) - 2.5 * np.log(variances)).mean(axis=2)
        gains = losses[self.factor_index, self.timing] - losses
        gains = np.clip(gains, -MOST_FROM_A_FRAME, MOST_FROM_A_FRAME) - DOUBT
        gains[0, 0] += DOUBT
        along, expected, travel = self.recent
        credit = self.credit
        if self.factor > 0 and travel > AT_REST and not self.is_confirmed:
            credit = max(credit - DOUBT - float(gains[FACTORS < 0].max()), 0.0)
        missed = float(np.linalg.norm(errors[self.factor_index, self.timing]))
        is_no_noise = np.abs(self.pushed).max() > ONE_WAY * travel or travel > RINGING
        is_driven_away = along < AGAINST * expected and is_no_noise
        if self.is_confirmed:
            is_driven_away = is_driven_away & _FLIPPED & (travel > AT_REST)
        is_possible = np.select(
            [FACTORS < 0, FACTORS == 0, FACTORS > LARGEST_FACTOR],
            [is_driven_away, missed > UNANSWERED * self.largest, travel > RINGING],
            True,
        )
        # While the plant is driven away at a steady pace, a ramp in the drift fits as well as a
        # wrong sign. That must not undo the evidence from where the ramp began with the moves.
        explains = (errors**2 / variances).mean(axis=2) < 1
        is_kept = explains & (is_possible & (FACTORS < 0))[:, None]
        evidence = np.where(is_kept & (gains < 0), 0.0, gains)
        evidence[: len(self.evidence)] += self.evidence  # a stored test may know fewer factors
        evidence = np.clip(evidence, 0, PROOFS)
        is_proved = (evidence == PROOFS) & is_possible[:, None]
        test = self._replace(evidence=evidence, credit=credit)
        if not is_proved.any():
            return test
        test = test._chosen(np.where(is_proved, np.log(variances).mean(axis=2), np.inf))
        return test._replace(blamed=self.motion if test.factor else missed**2)

    def in_hindsight(self, errors: Array, has_seen_enough: bool) -> "SlopeTest":
        """Judges the sign by all recent errors together. `errors` are as in `judged`."""
        squares = HINDSIGHT * self.squares + (errors**2).sum(axis=2)
        test = self._replace(squares=squares)
        wrong, right = squares[_FLIPPED].min(), squares[FACTORS > 0].min()
        if self.recent[2] > AT_REST:
            share = CLEARING if self.is_confirmed else 1 / UNEXPLAINED
            if self.factor < 0 and wrong > share * right:
                return test._replace(factor_index=0, timing=0, evidence=0 * self.evidence)
            return test
        # A field that is held still against a smooth drift fits best with no slope at all.
        unanswered = squares[FACTORS == 0].min()
        if has_seen_enough and self.factor > 0 and wrong < min(UNEXPLAINED * right, unanswered / 2):
            test = test._chosen(np.where(_FLIPPED[:, None], squares, np.inf))
            return test._replace(blamed=unanswered)
        return test

    def fault(self, field: str) -> str | None:
        if self.factor < 0:
            return (
                f"{field} moves against its slope: the slope has the wrong sign, or a load has "
                "outrun the inputs, or the plant takes many periods to settle"
            )
        if not self.factor:
            return (
                f"{field} hardly answers: its slope is far too large, as in another unit, or the "
                "device does not obey, or the plant takes many periods to settle"
            )
        if self.factor > LARGEST_FACTOR:
            return f"the slope of {field} is too small: it moves about {self.factor:g} times as far"
        return None

    def _chosen(self, misfits: Array) -> "SlopeTest":
        factor_index, timing = divmod(int(misfits.argmin()), TIMINGS)
        return self._replace(factor_index=factor_index, timing=timing, evidence=0 * self.evidence)
