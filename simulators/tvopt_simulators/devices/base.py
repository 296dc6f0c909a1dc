"""What every pretend device has: measurement noise, and a truth that wanders."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Reading = tuple[dict[str, Any], Array]
"""A frame's fields, and the truth behind them."""


class Device(ABC):
    summary: ClassVar[str]
    period: ClassVar[float] = 0.1
    noise: ClassVar[float]

    def __init__(self, random: np.random.Generator, sigma: float) -> None:
        self.random = random
        self.sigma = sigma

    @abstractmethod
    def read(self, t: float) -> Reading: ...

    def measured(self, exact: Array) -> Array:
        return exact + self.sigma * self.random.standard_normal(exact.shape)


class Wander:
    """A smooth path in [−1, 1] that never repeats: the mean of three slow waves."""

    def __init__(self, random: np.random.Generator, cycle: float, *shape: int) -> None:
        self._rates = 2 * np.pi / (cycle * random.uniform(0.6, 1.6, (*shape, 3)))
        self._phases = random.uniform(0, 2 * np.pi, (*shape, 3))

    def __call__(self, t: float) -> Array:
        return np.asarray(np.sin(self._rates * t + self._phases).mean(axis=-1))
