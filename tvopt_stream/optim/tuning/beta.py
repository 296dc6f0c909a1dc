"""The gradient corrector with β = 1/L, where L is the largest curvature of recent frames.

L comes from a power iteration on differences of gradients, v ← ∇f(x + r·v) − ∇f(x), carried from
tick to tick. The radius r is the length of a correction, so L is the curvature that a step meets,
in whatever units f has. It pays to be exact: at β = 1/L the correction wipes out the stiffest part
of the gradient, which leaves FOA-Min a direction along the slow ones.

>>> from tvopt_stream import LeastSquares, Tracker
>>> Tracker(method="gd").step(LeastSquares([[230.0]], [460.0])).corrected.round(9)
array([2.])
"""

from math import inf

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import ROUNDING

FRAMES = 8
"""L is the largest of this many measurements, since the next frame may bend like any of them."""
FIRST_PROBES, PROBES = 30, 4
"""Probes in one tick, at most. They stop once two agree to within `SETTLED`."""
SETTLED = 0.02
"""A gradient step is stable up to twice its best length, so 2% is ample."""
EXACT = 1e-5
"""Probes that agree this well have met a constant curvature."""
UNIFORM = 1e-3
"""Two that agree this well need no third at a point nearby."""
REST = 15
"""Ticks without a probe or a check, once two probes agree to within `EXACT`."""
WAKE = 3.0
"""A gradient that has grown by this factor ends the rest: so does more curvature show."""
FIRST_RADIUS, SMALLEST_RADIUS = 1e-3, 1e-7
"""As shares of ‖x‖. A shorter probe would measure rounding."""
STIR = 1e-4
"""The share of ∇f mixed into v, lest v stay on an axis that is no longer the stiffest."""
GROWTH = 4.0
"""How much longer a probe gets where f is flat, and how much shorter a step that overflows."""
LONGEST_STEP = 1e6
"""As a multiple of ‖x‖: a linear f on a bounded set would let β grow for ever."""
RETRIES = 40
"""Each at least halves the step, so these span twelve decades."""


class TunedGradient:
    """The gradient corrector that finds its own β.

    Memory holds v as `axis`, the `curvatures` newest first, `beta`, the ticks of `rest` left,
    and the gradient norm that would `wake` the probes before then.
    """

    def __init__(self, steps: int = 1) -> None:
        self._further_steps = range(steps - 1)

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        if memory and memory["rest"] and tick.grad_norm <= memory["wake"]:
            return self._descend(tick, memory["beta"]), {**memory, "rest": memory["rest"] - 1}
        if tick.grad_norm:
            memory = _measure(tick, memory)
        elif not memory:
            return tick.x, memory
        highest = tick.loss + ROUNDING * abs(tick.loss)
        x = self._descend(tick, memory["beta"])
        for _ in range(RETRIES):
            if tick.objective(x) <= highest or norm(x - tick.x) < SMALLEST_RADIUS * norm(tick.x):
                break
            beta = memory["beta"]
            memory = _learn_from_overshoot(tick, x, memory)
            x = self._descend(tick, memory["beta"])
            if memory["beta"] * GROWTH > beta * (1 + SETTLED):
                break  # At a kink no step is short enough, so a near miss is left at that.
        return x, memory

    def follow(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        """`correct`, from a second point of a frame whose curvature has just been measured."""
        if memory and (memory["rest"] or _is_uniform(*memory["curvatures"][:2])):
            return self._descend(tick, memory["beta"]), memory
        return self.correct(tick, memory)

    def measured(self, tick: Tick, memory: Memory) -> Memory:
        """The memory after `correct`, for a caller that wants β alone."""
        if memory and memory["rest"] and tick.grad_norm <= memory["wake"]:
            return {**memory, "rest": memory["rest"] - 1}
        return self.correct(tick, memory)[1]

    def _descend(self, tick: Tick, beta: float) -> Array:
        x = tick.nonsmooth.descend(tick.x, tick.gradient, beta)
        for _ in self._further_steps:
            x = tick.nonsmooth.descend(x, tick.problem.gradient(x), beta)
        return x


def _is_uniform(newest: float, previous: float = inf) -> bool:
    return abs(newest - previous) <= UNIFORM * newest


def _measure(tick: Tick, memory: Memory) -> Memory:
    """Go on with the power iteration, for as long as it has news."""
    size, downhill = norm(tick.x), tick.gradient / -tick.grad_norm
    if memory:
        past, axis = memory["curvatures"], memory["axis"]
        if len(axis) < len(downhill):
            axis = np.concatenate([axis, downhill[len(axis) :]])
        axis, curvature, bound = axis + STIR * downhill, past[0], max(past)
    else:
        past, axis, bound = [], downhill, 0.0
        curvature = _in_range(tick.grad_norm / (FIRST_RADIUS * (size or 1.0)))
    for _ in range(PROBES if memory else FIRST_PROBES):
        radius = max(tick.grad_norm / max(curvature, bound), SMALLEST_RADIUS * size)
        reach = radius if axis.dot(downhill) >= 0 else -radius
        point = tick.x + reach * axis
        if not tick.nonsmooth.projection_free:
            point = tick.nonsmooth.project(point)  # f may have no value outside the set.
        previous = curvature
        curvature, axis = _secant(tick, point, curvature, axis)
        if abs(curvature - previous) <= SETTLED * curvature:
            break
    is_exact = abs(curvature - (past[0] if past else 0.0)) <= EXACT * curvature
    if is_exact and curvature >= (1 - SETTLED) * bound:
        return {**_remember([curvature], axis), "rest": REST, "wake": WAKE * tick.grad_norm}
    return _remember([curvature, *past[: FRAMES - 1]], axis)


def _learn_from_overshoot(tick: Tick, x: Array, memory: Memory) -> Memory:
    """A step that raised the objective has met more curvature than was known."""
    known = 1 / memory["beta"]
    curvature, axis = _secant(tick, x, known, memory["axis"])
    return _remember(
        [_in_range(max(curvature, 2 * known)), *memory["curvatures"][: FRAMES - 1]], axis
    )


def _secant(tick: Tick, point: Array, known: float, axis: Array) -> tuple[float, Array]:
    """The curvature between `tick.x` and `point`, and the direction in which ∇f has changed."""
    distance = norm(point - tick.x)
    if not distance:
        return known, axis
    change = tick.problem.gradient(point) - tick.gradient
    size = norm(change)
    if not size / distance < inf:
        return _in_range(known * GROWTH), axis
    if size <= ROUNDING * tick.grad_norm:
        least = tick.grad_norm / (LONGEST_STEP * norm(point) or 1.0)
        return _in_range(max(known / GROWTH, least)), axis
    return _in_range(size / distance), change / size


def _in_range(curvature: float) -> float:
    return min(max(1e-300, curvature), 1e300)


def _remember(curvatures: list[float], axis: Array) -> Memory:
    return {"beta": 1 / max(curvatures), "curvatures": curvatures, "axis": axis, "rest": 0}
