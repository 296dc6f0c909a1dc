"""Frank-Wolfe: v = argmin ⟨∇f(x), ·⟩ + g, then x ← (1 − τ)x + τv. It never projects.

The gap δ = ⟨∇f(x), x − v⟩ + g(x) − g(v) bounds φ(x) − φ* for a convex f. The rules for τ are
those of Ito, Lu and He, "Adaptive step-size selection in the Frank-Wolfe method":

    adaptive    min(1, δ / (2L‖x − v‖²)), with L halved, then doubled until φ falls enough
    exact       the minimiser of φ on the segment
    holder      min(1, (δ / (L_ν‖x − v‖^{1+ν}))^{1/ν})
    open-loop   2 / (i + 2)

>>> from tvopt_stream import LeastSquares, Simplex, Tracker
>>> tracker = Tracker(method="gd", corrector="frank-wolfe", step_rule="exact", constraint=Simplex())
>>> step = tracker.step(LeastSquares([[1, 0], [0, 1]], [1.0, 0.5]))
>>> step.x.round(6), step.gap < 1e-9
(array([0.75, 0.25]), True)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import EPSILON, Array, norm
from tvopt_stream.optim.errors import check_choice
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

STEPS = 10
"""The gap falls as 1/i, so these take about nine tenths off it."""
TRIALS = 60
"""Halvings of a step, after which it is lost in rounding."""
SMALLEST_SHARE = 1e-12
"""Keeps L finite over months of ticks."""
LAST_INDEX = 1e9
"""Keeps the open-loop step above rounding."""


class Segment(NamedTuple):
    """The way from the point `start.x` to its vertex."""

    start: Tick
    direction: Array
    length: float
    gap: float

    def point(self, share: float) -> Array:
        return self.start.x + share * self.direction


Rule = Callable[[Segment, Memory, Settings], tuple[Tick, Memory]]


def _adaptive(segment: Segment, memory: Memory, _: Settings) -> tuple[Tick, Memory]:
    start, _direction, length, gap = segment
    # Below this L the step is 1 anyway. Tying L to it keeps L from running to 0 or ∞.
    full_step = gap / (2 * length * length)
    curvature = min(max(memory.get("L", 0.0) / 2, full_step), full_step / SMALLEST_SHARE)
    for _trial in range(TRIALS):
        share = full_step / curvature
        end = start.at(segment.point(share))
        promised = share * gap / 2 - curvature * (share * length) ** 2 / 2
        if end.loss <= start.loss - promised + 4 * EPSILON * abs(start.loss):
            return end, {"L": curvature}
        curvature *= 2
    return start, {}


def _exact(segment: Segment, memory: Memory, _: Settings) -> tuple[Tick, Memory]:
    from scipy.optimize import brentq

    start, direction = segment.start, segment.direction

    def slope(share: float) -> float:
        x = segment.point(share)
        signs = np.sign(np.where(x == 0, direction if share == 0 else -direction, x))
        return float((start.problem.gradient(x) + start.nonsmooth.l1 * signs).dot(direction))

    # The root of the slope can be found to full precision, the minimum of φ only to half.
    share = 1.0
    if slope(0.0) < 0 < slope(1.0):
        share = brentq(slope, 0.0, 1.0, xtol=1e-15, rtol=1e-10, disp=False)
    for _trial in range(TRIALS):
        end = start.at(segment.point(share))
        if end.loss <= start.loss + 4 * EPSILON * abs(start.loss):
            return end, memory
        share /= 2  # A non-convex f may have put the root on a hill.
    return start, memory


def _holder(segment: Segment, memory: Memory, settings: Settings) -> tuple[Tick, Memory]:
    """Without `holder_constant`, L_ν is the largest that recent steps have met."""
    start, _direction, length, gap = segment
    exponent = settings.holder_exponent or 1.0

    def constant_up_to(end: Tick) -> float:
        distance = norm(end.x - start.x)
        return norm(end.gradient - start.gradient) / distance**exponent if distance else 0.0

    constant = (
        settings.holder_constant or memory.get("L") or constant_up_to(start.at(segment.point(1.0)))
    )
    bound = constant * length * length**exponent
    end = start.at(segment.point((gap / bound) ** (1 / exponent) if gap < bound else 1.0))
    if settings.holder_constant:
        return end, memory
    return end, {"L": max(0.9 * constant, constant_up_to(end))}


def _open_loop(segment: Segment, memory: Memory, _: Settings) -> tuple[Tick, Memory]:
    index = memory.get("index", 0.0)
    end = segment.start.at(segment.point(2 / (index + 2)))
    return end, {"index": min(index + 1, LAST_INDEX)}


RULES: dict[str, Rule] = {
    "adaptive": _adaptive,
    "exact": _exact,
    "holder": _holder,
    "open-loop": _open_loop,
}


class FrankWolfe:
    step_rules = tuple(RULES)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rule = RULES[check_choice("step_rule", settings.step_rule or "adaptive", RULES)]

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        nonsmooth, here = tick.nonsmooth, tick
        vertex, gap = nonsmooth.vertex(here.x, here.gradient)
        if "index" in memory and gap > memory["gap"]:
            # A step that shrinks for ever stops tracking. The gap falls as 1/i, so i goes back
            # by as much as the new frame has raised the gap.
            memory = {"index": memory["index"] * memory["gap"] / gap}
        for _ in range(self._settings.steps or STEPS):
            direction = vertex - here.x
            length = norm(direction)
            if not gap > EPSILON * length * here.grad_norm or not length > EPSILON * norm(vertex):
                break
            here, memory = self._rule(Segment(here, direction, length, gap), memory, self._settings)
            vertex, gap = nonsmooth.vertex(here.x, here.gradient)
        tick.gap = gap
        # Where it is cheap, a projection takes out the rounding of the convex combinations.
        x = here.x if nonsmooth.projection_free else nonsmooth.project(here.x)
        return x, {**memory, "gap": gap}
