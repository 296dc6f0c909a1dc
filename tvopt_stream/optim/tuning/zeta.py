"""FOA-Min with ζ = gain·‖g‖^¼, and the gain found by duels.

A rival with another gain runs beside the published point, through the same corrector, and takes
its place if it has less loss on the frames that follow. Whole runs are compared, since the gain
that is best for one tick is not the best for many.

The factor ‖g‖^¼ lengthens the step as soon as the lag grows. It also damps the zigzag that a step
of fixed length falls into, in which all gains look alike.

>>> from tvopt_stream import LeastSquares, Tracker
>>> def final_loss(method):
...     tracker, A = Tracker(method), [[1, 0], [0, 10]]
...     return [tracker.step(LeastSquares(A, [t, t])).loss for t in range(200)][-1]
>>> final_loss("foa-min") < final_loss("gd") / 1000
True
"""

from math import inf, isfinite, sqrt

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.predictors.foa_min import advance_by, is_rounding
from tvopt_stream.optim.protocols import Corrector, Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.beta import TunedGradient
from tvopt_stream.optim.tuning.compare import excess
from tvopt_stream.optim.tuning.gain_search import GainSearch

SLOPE_POWER = 0.25
"""Of ‖g‖ in ζ. At 0 the step zigzags, and at 1 it is a plain gradient step that lags."""
SHORTEST_MOVE = 0.03
"""As a share of the correction. It keeps the gain within reach after a long stillness."""
BLOCKED = 1e-9
"""A set that lets less than this share of a move through has stopped it."""
SATURATED = 0.02
"""Two gains whose moves end closer than this share of their length both reach the far side."""
SURGE = 4.0
"""A slope this many times the usual calls up a much faster rival at once."""
FADING = 0.9
"""Of the usual slope: ten ticks, so that a surge stands out and is soon the new usual."""
AUDIT = 4
"""Every so many ticks of a duel, a move that overshot is compared with the drift."""
SELF_MADE = 30.0
"""A move that changes ∇f this many times more than the drift does is a zigzag of its own making."""
_FIRST_DUEL = GainSearch()


class TunedFoaMin:
    """FOA-Min that finds its own ζ.

    Memory holds the `gain`, the `duel`, the `rival`'s prediction, the `usual` slope, the
    `corrector`'s own, and before an audit the move's `origin`: its start and the gradient there.
    """

    def __init__(self, corrector: Corrector) -> None:
        self._correct = corrector.correct
        self._follow = corrector.follow if isinstance(corrector, TunedGradient) else self._correct

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        corrected, correcting = self._correct(tick, memory["corrector"] if memory else memory)
        gain, duel, rival = 0.0, _FIRST_DUEL, None
        if memory and not tick.stale:
            gain, duel, rival = memory["gain"], memory["duel"], memory["rival"]
            if type(duel) is not GainSearch:  # It has been stored, as a list.
                duel = GainSearch(*duel)
            if memory["origin"] and _is_zigzag(tick, *memory["origin"]):
                gain, duel, rival = gain / 2, GainSearch(duel.ratio), None
        holder = tick
        if rival is not None:
            challenger = tick.at(tick.recall(rival))
            if isfinite(challenger.loss + challenger.grad_norm):
                duel = duel.scored(-excess(challenger, tick))
                rival = self._follow(challenger, correcting)[0]
            else:
                duel = duel.forfeited()
            if duel.is_over:
                if duel.lead > 0:
                    holder, corrected, gain = challenger, rival, gain * duel.ratio
                    tick.gap = challenger.gap
                duel, rival = duel.following(), None
        slope = _Slope(holder, corrected)
        usual = memory["usual"] if memory else 0.0
        if slope.size > SURGE * usual and duel.ratio < SURGE:
            duel, rival = GainSearch(2 * SURGE), None
        if rival is None:
            x, rival, gain = _open_duel(holder, slope, gain, duel.ratio)
        else:
            x, rival = slope.follow(gain), _Slope(challenger, rival).follow(gain * duel.ratio)
        memory = {
            "corrector": correcting,
            "gain": gain,
            "duel": duel,
            "rival": rival,
            "usual": usual + (1 - FADING) * (slope.size - usual) if slope.pace else usual,
            "origin": None if duel.ticks % AUDIT else [corrected.copy(), slope.gradient],
        }
        return corrected, x, memory


def _is_zigzag(tick: Tick, origin: Array, past_gradient: Array) -> bool:
    """Whether the last move overshot on a problem that all but stands still.

    Duels are slow to find that out: a zigzag can be chaotic, and then luck decides them.
    """
    if len(origin) != len(tick.x) or not tick.gradient.dot(tick.x - origin) > 0:
        return False
    gradient = tick.problem.gradient(origin)
    return norm(tick.gradient - gradient) > SELF_MADE * norm(gradient - past_gradient)


def _open_duel(
    tick: Tick, slope: "_Slope", gain: float, ratio: float
) -> tuple[Array, Array | None, float]:
    """The holder's prediction, the rival's if there is anything to compare, and the gain."""
    corrected = slope.point
    if not slope.pace:
        return corrected, None, gain
    steepest = max(tick.grad_norm, slope.size)
    gain = max(gain, SHORTEST_MOVE * norm(corrected - tick.x) / (tick.h * steepest**SLOPE_POWER))
    x, rival = slope.follow(gain), slope.follow(gain * ratio)
    if norm(rival - x) < SATURATED * norm(x - corrected):
        return x, None, gain / 2
    return x, rival, gain


class _Slope:
    """The way down from a corrected point. `pace` is the length of a move for a gain of 1."""

    __slots__ = ("_nonsmooth", "gradient", "pace", "point", "size")

    def __init__(self, tick: Tick, corrected: Array) -> None:
        self.point, self._nonsmooth = corrected, tick.nonsmooth
        self.gradient = gradient = tick.problem.gradient(corrected)
        if tick.nonsmooth.l1:
            gradient = tick.nonsmooth.subgradient(corrected, gradient)
        self.size = size = sqrt(gradient.dot(gradient))
        is_usable = 0 < size < inf and not is_rounding(tick, corrected, size)
        self.pace = tick.h * size**SLOPE_POWER if is_usable else 0.0

    def follow(self, gain: float) -> Array:
        length, point, nonsmooth = gain * self.pace, self.point, self._nonsmooth
        if not length:
            return point
        x = advance_by(nonsmooth, point, self.gradient, self.size, length)
        if nonsmooth.constraint is None or nonsmooth.projection_free:
            return x
        # Only the part of the slope along the boundary counts. Otherwise a gain that suits an
        # active constraint would throw x far off once the constraint lets go.
        share = norm(x - point) / length
        if not BLOCKED < share < 0.99:
            return x
        return advance_by(
            nonsmooth, point, self.gradient, self.size, length / share ** (1 - SLOPE_POWER)
        )
