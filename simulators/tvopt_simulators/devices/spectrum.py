"""A fibre Bragg grating: strain moves the peak in the spectrum that it reflects.

The truth is the Gaussian peak's height, centre and width, the last two in nm.
"""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading, Wander

OFFSETS = np.linspace(-2, 2, 41).round(1)  # nm from the grating's resting wavelength
PEAK = np.array([1.0, 0.0, 0.5])
PEAK_SWING = np.array([0.2, 0.6, 0.1])


class Spectrum(Device):
    summary = "the spectrum of a fibre strain gauge, whose peak moves"
    noise = 0.01

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._strain = Wander(random, 20, 3)

    def read(self, t: float) -> Reading:
        height, centre, width = peak = PEAK + PEAK_SWING * self._strain(t)
        power = self.measured(height * np.exp(-0.5 * ((OFFSETS - centre) / width) ** 2))
        return {"offsets": OFFSETS.tolist(), "power": power.tolist()}, peak
