"""The conditions that a simulator runs under, and the frames that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from tvopt_simulators.devices import SIMULATORS
from tvopt_simulators.devices.base import Array

LONGEST_JUMP = 10_000.0  # seconds of drift; beyond every device's slowest cycle
_DEVICE, _SAMPLING, _JUMPS = range(3)  # separate random streams, so one option moves one thing


class Sample(NamedTuple):
    t: float
    payload: dict[str, Any]
    """The frame, `t` included, in plain lists and numbers."""
    truth: Array
    """What a tracker should find at `t`, free of noise; each device says what that is."""


@dataclass(frozen=True)
class Scenario:
    """A seeded run of one simulator.

    >>> sample = next(Scenario("tag", noise=0).samples())
    >>> sorted(sample.payload), sample.truth.shape
    (['anchors', 'ranges', 't'], (2,))
    """

    name: str
    period: float | None = None
    """Mean seconds between frames. None: the device's own."""
    noise: float | None = None
    """Standard deviation of a measurement, in its own unit. None: the device's own."""
    seed: int = 0
    drift: float = 1.0
    """How fast the truth moves, as a multiple of its usual speed."""
    jump_every: float | None = None
    """Seconds between sudden jumps of the truth."""
    jitter: float = 0.0
    """Each interval is uniform in period × (1 ± jitter)."""

    @property
    def mean_interval(self) -> float:
        return self.period or SIMULATORS[self.name].period

    def samples(self, key: int = 0, start: float = 0.0) -> Iterator[Sample]:
        """One key's endless frames.

        The truth depends on the time stamp alone, so a run that starts later finds it where an
        unbroken run would have.
        """
        kind = SIMULATORS[self.name]
        device = kind(self._random(key, _DEVICE), kind.noise if self.noise is None else self.noise)
        for t in self._times(key, start):
            fields, truth = device.read(self.drift * t + self._leap(key, t))
            yield Sample(t, {"t": t, **fields}, truth)

    def _times(self, key: int, start: float) -> Iterator[float]:
        random, period, slip = self._random(key, _SAMPLING), self.mean_interval, 0.0
        for k in count():
            yield round(start + (k + slip) * period, 9)
            slip += random.uniform(-self.jitter, self.jitter)

    def _leap(self, key: int, t: float) -> float:
        """How far along its path the truth has been thrown: keys differ as jumps do."""
        jumps = int(t // self.jump_every) if self.jump_every else 0
        if jumps == 0 and key == 0:
            return 0.0
        return self._random(key, _JUMPS, jumps).uniform(0, LONGEST_JUMP)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])
