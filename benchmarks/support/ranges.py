"""Recordings of radio ranges with their ground truth, altered copies, and simulated sites."""

import csv
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from tvopt_stream.optim.arrays import Array

HEIGHTS = {"labyrinth": None, "hanyang_los": 1.0, "hanyang_nlos": 1.0, "cuhk_fast": None}
"""The recordings, and the height of the tag where it is given."""
WARM_UP = 0.05
"""The share of the time that is not scored."""


@dataclass(frozen=True)
class Recording:
    """One range a row: `times`, `heard` (the anchor's row in `anchors`) and `ranges`."""

    anchors: Array
    times: Array
    heard: np.ndarray
    ranges: Array
    truth: Array
    """Rows of t, x, y and maybe z."""
    height: float | None = None

    @classmethod
    def read(cls, folder: Path) -> Self:
        _, *anchors = _rows(folder / "anchors.csv")
        index = {name: row for row, (name, *_) in enumerate(anchors)}
        header, *rows = _rows(folder / "ranges.csv")
        if header[1] != "anchor":
            rows = [(t, *cell) for t, *row in rows for cell in zip(header[1:], row, strict=True)]
        times, heard, ranges = np.array(
            [(float(t), index[name], float(value)) for t, name, value in rows if value]
        ).T
        places = np.array([place for _, *place in anchors], float)
        truth = np.array(_rows(folder / "truth.csv")[1:], float)
        return cls(places, times, heard.astype(int), ranges, truth, HEIGHTS.get(folder.name))

    @classmethod
    def simulated(
        cls, anchors, path, seconds=60.0, period=0.1, noise=0.1, together=True, seed=0
    ) -> Self:
        """`path` gives positions for times. Ranges come a round at once, or evenly in turn."""
        anchors, random = np.array(anchors, float), np.random.default_rng(seed)
        rounds, heard = np.divmod(np.arange(round(seconds / period) * len(anchors)), len(anchors))
        times = period * (rounds + (0 if together else heard / len(anchors)))
        distances = np.linalg.norm(path(times) - anchors[heard], axis=1)
        dense = np.arange(0, seconds + 2 * period, period / 8)
        ranges = distances + noise * random.standard_normal(len(times))
        return cls(anchors, times, heard, ranges, np.column_stack([dense, path(dense)]))

    def where(self, kept) -> Self:
        return replace(
            self, times=self.times[kept], heard=self.heard[kept], ranges=self.ranges[kept]
        )

    def with_ranges(self, ranges: Array) -> Self:
        return replace(self, ranges=ranges)

    def with_echoes(self, share: float, shortest: float, longest: float) -> Self:
        random, count = np.random.default_rng(1), len(self.ranges)
        detours = (random.random(count) < share) * random.uniform(shortest, longest, count)
        return self.with_ranges(self.ranges + detours)

    def in_units(self, length: float, time: float) -> Self:
        truth = self.truth * [time, *[length] * (self.truth.shape[1] - 1)]
        height = self.height and self.height * length
        scaled = (self.anchors * length, self.times * time, self.heard, self.ranges * length)
        return type(self)(*scaled, truth, height)

    def frames(self) -> list[tuple[float, list[int], list[float]]]:
        """The ranges that share a stamp, as (t, anchors' rows, ranges)."""
        rows = zip(self.times.tolist(), self.heard.tolist(), self.ranges.tolist(), strict=True)
        groups = ((t, list(group)) for t, group in groupby(rows, key=lambda row: row[0]))
        return [(t, [row[1] for row in rows], [row[2] for row in rows]) for t, rows in groups]

    def errors(self, times: Array, points: Array, coordinates: int = 2) -> Array:
        """The distance of each point from the truth at its time. `points` is [..., time, xyz]."""
        columns = self.truth.T[1 : 1 + coordinates]
        truth = np.column_stack([np.interp(times, self.truth[:, 0], axis) for axis in columns])
        return np.linalg.norm(points[..., :coordinates] - truth, axis=-1)

    def is_scored(self, times: Array) -> np.ndarray:
        first, last = self.times[0], self.times[-1]
        start = max(first + WARM_UP * (last - first), self.truth[0, 0])
        return (start <= times) & (times <= self.truth[-1, 0])


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="") as file:
        return list(csv.reader(file))


def hall(width: float = 30.0, depth: float = 20.0, count: int = 6) -> Array:
    """Anchors along the walls."""
    corners = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]]
    return np.array(corners[:count]) * [width, depth]


def loops(times: Array) -> Array:
    """A smooth path through the hall, at about 1.5 m/s."""
    return np.column_stack([15 + 11 * np.sin(times / 7), 10 + 7 * np.sin(times / 4.3 + 1)])


def errands(times: Array) -> Array:
    """Straight walks at 1.4 m/s between random places in the hall, with a wait at each."""
    random = np.random.default_rng(2)
    places = np.repeat(random.uniform([2, 2], [28, 18], (200, 2)), 2, axis=0)
    durations = np.linalg.norm(np.diff(places, axis=0), axis=1) / 1.4
    durations[::2] = random.uniform(0.5, 8, len(durations[::2]))
    arrivals = np.append(0, durations.cumsum())
    return np.column_stack([np.interp(times, arrivals, axis) for axis in places.T])


def flight(times: Array) -> Array:
    """`loops`, rising and falling between 1 m and 5 m."""
    return np.column_stack([loops(times), 3 + 2 * np.sin(times / 3)])
