"""Newton's method: x ← x − H⁻¹∇f(x; t_k), halved until the objective does not rise.

Under a constraint or an l1 term it is the proximal Newton method of Lee, Sun and Saunders (2014):
the step minimises the quadratic model plus g. Merely projecting would stop short of the optimum.

>>> from tvopt_stream import LeastSquares, Tracker
>>> Tracker(method="gd", corrector="newton").step(LeastSquares([[1, 0], [0, 100]], [3, 200])).x
array([3., 2.])
"""

import numpy as np

from tvopt_stream.optim.arrays import Array, Matrix, norm
from tvopt_stream.optim.linear import curvature_bound, solve
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

HALVINGS = 30
"""A step that must shrink a billionfold is no descent direction."""
MODEL_ITERATIONS = 200
"""Of FISTA, which needs about the root of the condition number for each digit."""
ROUNDING = 1e-13
"""A rise of the objective below this share is rounding."""


class Newton:
    needs_hessian = True

    def __init__(self, settings: Settings) -> None:
        self._steps = settings.steps or 1

    def correct(self, tick: Tick, memory: Memory) -> tuple[Array, Memory]:
        x = _damped_step(tick)
        for _ in range(self._steps - 1):
            x = _damped_step(tick.at(x))
        return x, memory


def _damped_step(tick: Tick) -> Array:
    trial = _minimise_model(tick.nonsmooth, tick.x, tick.gradient, tick.problem.hessian(tick.x))
    if not np.isfinite(trial).all():
        return trial
    for _ in range(HALVINGS):
        if tick.objective(trial) <= tick.loss + ROUNDING * abs(tick.loss):
            return trial
        trial = 0.5 * (tick.x + trial)
    return tick.x


def _minimise_model(nonsmooth: NonsmoothTerm, x: Array, gradient: Array, hessian: Matrix) -> Array:
    """argmin over z of ⟨∇f, z − x⟩ + ½(z − x)ᵀH(z − x) + g(z)."""
    if not nonsmooth.l1:
        free = x - solve(hessian, gradient)
        if nonsmooth.is_free:
            return free
        # A flat H leaves part of the slope unused, which only a boundary can stop.
        uses_the_slope = norm(hessian @ (free - x) + gradient) <= 1e-6 * norm(gradient)
        if uses_the_slope and np.array_equal(nonsmooth.project(free), free):
            return free
    # FISTA, whose momentum restarts whenever it points uphill (O'Donoghue and Candès, 2015).
    step = 1 / (curvature_bound(hessian) or 1.0)
    z = ahead = x
    run = 0
    for _ in range(MODEL_ITERATIONS):
        previous, z = z, nonsmooth.descend(ahead, gradient + hessian @ (ahead - x), step)
        if not norm(z - ahead) > 1e-8 * norm(z - x) + ROUNDING * norm(z):
            break
        run = 0 if (ahead - z).dot(z - previous) > 0 else run + 1
        ahead = z + run / (run + 3) * (z - previous)
    return z
