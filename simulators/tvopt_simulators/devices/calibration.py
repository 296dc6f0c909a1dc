"""A cheap NO₂ cell beside a reference analyser. Its gain, zero and cross-sensitivities drift.

The truth is the calibration: the coefficients of `FEATURES`, then the intercept.
"""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading, Wander

FEATURES = ("signal", "temperature", "humidity")  # mV, °C, %
CALIBRATION = np.array([0.25, -0.8, 0.15, -45.0])
CALIBRATION_SWING = np.array([0.04, 0.2, 0.05, 6.0])
AIR = np.array([45.0, 18.0, 60.0])  # NO₂ in µg/m³, temperature, humidity
AIR_SWING = np.array([30.0, 10.0, 25.0])
GUSTS = np.array([3.0, 0.3, 1.0])


class Calibration(Device):
    summary = "a gas sensor whose calibration drifts, beside a reference"
    noise = 0.5

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._ageing = Wander(random, 400, 4)
        self._weather = Wander(random, 20, 3)

    def read(self, t: float) -> Reading:
        calibration = CALIBRATION + CALIBRATION_SWING * self._ageing(t)
        air = AIR + AIR_SWING * self._weather(t) + GUSTS * self.random.standard_normal(3)
        gas, climate = air[:1], air[1:]
        signal = (gas - calibration[1:3] @ climate - calibration[3]) / calibration[0]
        fields = dict(zip(FEATURES, [*signal.tolist(), *climate.tolist()], strict=True))
        return {**fields, "reference": self.measured(gas).item()}, calibration
