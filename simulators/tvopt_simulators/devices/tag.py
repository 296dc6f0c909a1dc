"""A radio tag on a forklift in a 40 m × 25 m hall. The truth is its position, in metres."""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading, Wander

HALL = np.array([40.0, 25.0])
ANCHORS = HALL * [[0, 0], [0.5, 0], [1, 0], [1, 0.5], [1, 1], [0.5, 1], [0, 1], [0, 0.5]]
ECHO_SHARE = 0.05
ECHO_SIGMAS = (20, 100)


class Tag(Device):
    summary = "a moving tag's ranges to eight anchors, one in twenty an echo"
    noise = 0.1

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        super().__init__(random, sigma)
        self._route = Wander(random, 40, 2)

    def read(self, t: float) -> Reading:
        position = HALL * (0.5 + 0.45 * self._route(t))
        ranges = self.measured(np.linalg.norm(ANCHORS - position, axis=1))
        # Where the direct path is blocked, an echo arrives instead, and always late.
        blocked = self.random.random(len(ranges)) < ECHO_SHARE
        ranges += blocked * self.sigma * self.random.uniform(*ECHO_SIGMAS, len(ranges))
        return {"anchors": ANCHORS.tolist(), "ranges": np.abs(ranges).tolist()}, position
