"""What the filters follow under a constraint or an l1 term.

It is the pre-image of the solution: the point x* − s·∇f(x*), whose proximal map is x*. Its
extrapolation stays on the same face of the set, with the same zeros, and leaves them when their
multipliers reach zero. An extrapolation of the solution itself would do neither.
"""

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.beta import TunedGradient
from tvopt_stream.optim.tuning.compare import ROUNDING

_GRADIENT = TunedGradient()


def prox_step(tick: Tick, memory: Memory) -> tuple[float, Memory]:
    """The step of the proximal map, 1/L; 0 where the solution itself is followed."""
    if not (tick.nonsmooth.is_free or tick.nonsmooth.projection_free):
        memory = _GRADIENT.measured(tick, memory)
    return memory.get("beta", 0.0), memory


def preimage(solved: Tick, scale: float, stride: float = 0.0) -> Array:
    """The solution, plus what the proximal map takes off a gradient step from it.

    A step that is mere rounding beside the path's `stride`, as inside the set, is not taken.
    """
    if not scale or scale * solved.grad_norm < ROUNDING * stride:
        return solved.x
    stepped = solved.x - scale * solved.gradient
    return solved.x + (stepped - solved.nonsmooth.prox(stepped, scale))
