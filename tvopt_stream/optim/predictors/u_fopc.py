"""U-FOPC: from z = x_k, P times  z ← z − α[H(z − x_k) + Δg + γ∇f(x_k; t_k)].

Gradient steps on the quadratic model of the next frame, so H is never inverted. From Simonetto
and Dall'Anese, IEEE Transactions on Signal Processing 65(20), 2017. P is `prediction_steps`. Left
out, α is `beta`, or else 1/‖H‖. Under a constraint or an l1 term each step is a proximal one.

>>> from tvopt_stream import LeastSquares, Tracker
>>> tracker = Tracker(method="u-fopc", beta=1)
>>> [tracker.step(LeastSquares([[1.0]], [b])).x.item() for b in (1, 2, 3)]
[1.0, 3.0, 4.0]
"""

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.linear import curvature_bound
from tvopt_stream.optim.predictors.drift import DriftPredictor
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tick import Tick

STEPS = 10
"""These solve the model closely where the curvatures are within a few times each other."""


class UFopc(DriftPredictor):
    def __init__(self, settings: Settings) -> None:
        self._steps = settings.prediction_steps or STEPS
        self._alpha = settings.alpha or (
            settings.beta if settings.corrector == "gradient" else None
        )
        self._gamma = 1.0 if settings.gamma is None else settings.gamma

    def follow(self, tick: Tick, corrected: Array, drift: Array) -> Array:
        hessian = tick.problem.hessian(corrected)
        bound = 1 / self._alpha if self._alpha else curvature_bound(hessian)
        if not bound:
            return corrected
        alpha = self._alpha or 1 / bound
        slope = drift + self._gamma * tick.problem.gradient(corrected)
        z = corrected
        for _ in range(self._steps):
            moved = z - alpha * (hessian @ (z - corrected) + slope)
            z = tick.nonsmooth.prox(moved, alpha * self._gamma)
        return z
