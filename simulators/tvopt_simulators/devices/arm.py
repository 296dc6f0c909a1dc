"""A camera's view of a part that a planar arm must follow: its `x` and `y`, in metres.

The part stays within reach of links of 0.5, 0.4 and 0.3 m. The truth is its exact position.
"""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading, Wander

LINKS = np.array([0.5, 0.4, 0.3])
CENTRE = np.array([0.6, 0.35])
SWING = np.array([0.3, 0.35])


class Arm(Device):
    summary = "the position of a moving part, for a planar arm to follow"
    noise = 0.0001

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._route = Wander(random, 8, 2)

    def read(self, t: float) -> Reading:
        position = CENTRE + SWING * self._route(t)
        x, y = self.measured(position).tolist()
        return {"x": x, "y": y}, position
