"""A water tank that a pump fills and a village empties, every hour.

It sends the tank's `level` in m³, the `demand` in m³ an hour, and the `price` of a kWh. The set
point is 1 for on and 0 for off. Without one, a float switch runs the pump. The truth is the demand,
free of noise.
"""

import numpy as np

from tvopt_simulators.devices.base import (
    HOUR,
    ControlledDevice,
    Reading,
    Wander,
    daily_peak,
    tariff,
)

TANK = 200.0  # m³
FLOW = 30.0  # m³ an hour
SWITCH_ON, SWITCH_OFF = 70.0, 160.0


class Pump(ControlledDevice):
    summary = "a water tank's level, demand and price; its pump obeys set points"
    period = HOUR
    noise = 0.2
    speed = 7200.0

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._habits = Wander(random, 11 * HOUR)
        self._level, self._demand, self._is_on = TANK / 2, 0.0, False

    def read(self, t: float) -> Reading:
        usual = 5 + 14 * daily_peak(t, 8, 2.0) + 12 * daily_peak(t, 19, 2.0)
        demand = usual * (1 + 0.2 * self._habits(t))
        self._demand = float(demand)
        fields = {
            "level": round(self._level, 2),
            "demand": round(max(0.0, float(self.measured(demand))), 2),
            "price": tariff(t),
        }
        return fields, np.array([demand])

    def run(self, seconds: float, set_point: float | None) -> None:
        if set_point is None:
            self._is_on = self._level < (SWITCH_OFF if self._is_on else SWITCH_ON)
        else:
            self._is_on = set_point >= 0.5
        change = (FLOW * self._is_on - self._demand) * seconds / HOUR
        self._level = min(max(self._level + change, 0.0), TANK)
