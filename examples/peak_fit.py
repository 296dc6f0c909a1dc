"""The problem of spectrum.toml: half the squared distance from a Gaussian peak to a spectrum."""

from typing import Any

import numpy as np


class PeakFit:
    """x is (height, centre, width)."""

    dimension = 3

    def update(self, message: dict[str, Any]) -> None:
        """Whatever this raises, the message is rejected and counted."""
        self.offsets, self.power = np.array([message["offsets"], message["power"]], dtype=float)

    def value(self, x: np.ndarray) -> float:
        height, centre, width = x
        residual = height * np.exp(-0.5 * ((self.offsets - centre) / width) ** 2) - self.power
        return 0.5 * float(residual @ residual)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        height, centre, width = x
        z = (self.offsets - centre) / width
        bell = np.exp(-0.5 * z**2)
        jacobian = np.array([bell, height * bell * z / width, height * bell * z**2 / width])
        return jacobian @ (height * bell - self.power)
