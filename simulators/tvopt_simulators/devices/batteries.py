"""Six batteries share a site's load L(t), in kW; negative power charges them.

They minimise their heat plus a penalty on what is left to the grid,

    ½ Σ rᵢ pᵢ² + ½ (Σ pᵢ − L)²,   |pᵢ| ≤ limitᵢ,

which is ½ pᵀQp + cᵀp up to a constant. The truth is the best p for the exact load.
"""

import numpy as np

from tvopt_simulators.devices.base import Array, Device, Reading, Wander

LIMITS = np.array([10.0, 10.0, 25.0, 25.0, 50.0, 50.0])
HEAT = np.array([0.06, 0.08, 0.04, 0.05, 0.03, 0.04])
PEAK_LOAD = 160.0


class Batteries(Device):
    summary = "a changing load, shared among six batteries with power limits"
    noise = 0.2

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._demand = Wander(random, 60)

    def read(self, t: float) -> Reading:
        load = PEAK_LOAD * self._demand(t)
        metered = float(self.measured(load))
        fields = {"Q": (np.diag(HEAT) + 1).tolist(), "c": [-metered] * len(HEAT), "load": metered}
        return fields, _best_shares(float(load))


def _best_shares(load: float) -> Array:
    """With λ left to the grid, pᵢ = clip(λ / rᵢ); so L = λ + Σ pᵢ is piecewise linear in λ."""
    corners = np.sort(np.concatenate([-HEAT * LIMITS, HEAT * LIMITS]))
    loads = corners + np.clip(corners[:, None] / HEAT, -LIMITS, LIMITS).sum(axis=1)
    return np.asarray(np.clip(np.interp(load, loads, corners) / HEAT, -LIMITS, LIMITS))
