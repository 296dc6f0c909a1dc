"""A site's `load`, in kW, and the states of charge `soc` of the three batteries that supply it.

The truth is the sharing p with the least heat Σ rᵢ pᵢ², where Σ pᵢ is the exact load and
−limitᵢ ≤ pᵢ ≤ limitᵢ · socᵢ.
"""

import numpy as np

from tvopt_simulators.devices.base import Array, Device, Reading, Wander

HEAT = np.array([0.06, 0.08, 0.04])
LIMITS = np.array([10.0, 10.0, 25.0])
MEAN_LOAD, LOAD_SWING = 8.0, 18.0
MEAN_CHARGE, CHARGE_SWING = 0.75, 0.15


class LoadSharing(Device):
    summary = "a site's load, and the charge of three batteries that share it"
    noise = 0.005

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._demand = Wander(random, 20)
        self._charge = Wander(random, 600, len(LIMITS))

    def read(self, t: float) -> Reading:
        load = MEAN_LOAD + LOAD_SWING * self._demand(t)
        soc = (MEAN_CHARGE + CHARGE_SWING * self._charge(t)).round(3)
        fields = {"load": float(self.measured(load)), "soc": soc.tolist()}
        return fields, _best_shares(float(load), LIMITS * soc)


def _best_shares(load: float, upper: Array) -> Array:
    """pᵢ = clip(λ / rᵢ), so Σ pᵢ is piecewise linear in λ."""
    corners = np.sort(np.concatenate([-HEAT * LIMITS, HEAT * upper]))
    totals = np.clip(corners[:, None] / HEAT, -LIMITS, upper).sum(axis=1)
    return np.asarray(np.clip(np.interp(load, totals, corners) / HEAT, -LIMITS, upper))
