"""A gas boiler, whose NOx an analyser measures for one reading in ten. Its burner fouls slowly.

The truth is the NOx, free of noise.
"""

import numpy as np

from tvopt_simulators.devices.base import DAY, HOUR, Device, Reading, Wander, daily_peak

READINGS_PER_ANALYSIS = 10


class Boiler(Device):
    summary = "a boiler's fuel, oxygen and inlet air; its NOx in one row of ten"
    period = 60.0
    noise = 0.8

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._demand = Wander(random, 5 * HOUR)
        self._damper = Wander(random, 2 * HOUR)
        self._weather = Wander(random, 2 * DAY)
        self._fouling = Wander(random, 20 * DAY)
        self._readings = 0

    def read(self, t: float) -> Reading:
        fuel = 120 + 50 * self._demand(t) + 30 * daily_peak(t, 7, 2)  # m³ an hour
        oxygen = 3.5 + 1.5 * self._damper(t)  # % of the flue gas
        inlet = 8 + 5 * self._weather(t) + 6 * daily_peak(t, 14, 3)  # °C
        per_fuel = 0.4 + 0.1 * self._fouling(t)
        nox = np.array([per_fuel * fuel * (0.65 + 0.1 * oxygen) + 0.7 * inlet + 15])  # mg/m³
        fields = {
            "fuel": round(float(fuel + 0.3 * self.random.standard_normal()), 1),
            "oxygen": round(float(oxygen + 0.02 * self.random.standard_normal()), 2),
            "inlet": round(float(inlet), 1),
        }
        if self._readings % READINGS_PER_ANALYSIS == 0:
            fields["nox"] = round(self.measured(nox).item(), 1)
        self._readings += 1
        return fields, nox
