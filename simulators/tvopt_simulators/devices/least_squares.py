"""½‖Ax − b(t)‖² in R¹⁰, after the experiment of Iwakiri and Takeda. The truth is A⁻¹b(t)."""

import numpy as np

from tvopt_simulators.devices.base import Device, Reading

GAINS = np.repeat([0.1, 10.0], 5)
PHASES = 2 * np.pi * np.arange(1, 11) / 10


class LeastSquares(Device):
    summary = "an ill-conditioned least-squares problem whose right side drifts"
    noise = 0.0

    def read(self, t: float) -> Reading:
        b = 10 * np.sin(t / 100 + PHASES)
        return {"A": np.diag(GAINS).tolist(), "b": self.measured(b).tolist()}, b / GAINS
