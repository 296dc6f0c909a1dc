"""`auto` as a method: filters over the ranges for a tag, and the race for every other problem."""

from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.auto.filter_presets import PRESETS
from tvopt_stream.optim.auto.lane_selection import Standings
from tvopt_stream.optim.auto.race import Race
from tvopt_stream.optim.auto.reach import Reach
from tvopt_stream.optim.auto.smoothing import UNHELD
from tvopt_stream.optim.auto.time_scale import TimeScale
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.ranging.locator import locate
from tvopt_stream.optim.ranging.problem import Ranging
from tvopt_stream.optim.tick import Tick

WARM_UP = 30
"""Frames in which the filters over ranges learn the noise and the motion."""


class Auto:
    """Passes each frame to the one of the two that suits it.

    `always_races` is for settings that ask for what only the race gives, such as a `gap`.
    """

    def __init__(self, race: Race, always_races: bool) -> None:
        self._race = race.advance
        self._always_races = always_races

    @staticmethod
    def packed(memory: Memory) -> Memory:
        """For storing: without what can be made again, such as the zeros that pad the filters."""
        filters = memory.get("smoothing")
        if not filters or "preset" not in memory:
            return memory
        rows, pairs = _used(memory["preset"], filters["awake"])
        used = {"paths": filters["paths"][rows], "covariances": filters["covariances"][pairs]}
        return {**memory, "smoothing": {**filters, **used, "held": None}}

    @staticmethod
    def unpacked(memory: Memory) -> Memory:
        """As the race holds it. A store gives lists for its tuples."""
        if "preset" in memory:
            memory = {**memory, "standings": Standings(*memory["standings"])}
        if not (filters := memory.get("smoothing")):
            return memory
        filters = {**filters, "clock": TimeScale(*filters["clock"])}
        if "preset" not in memory:
            return {**memory, "smoothing": filters}
        filters = {**UNHELD, **filters, "reach": Reach(*filters["reach"])}
        rows, pairs = _used(memory["preset"], filters["awake"])
        paths, covariances = np.zeros((*rows.shape, len(filters["last"]))), np.zeros(pairs.shape)
        paths[rows], covariances[pairs] = filters["paths"], filters["covariances"]
        return {**memory, "smoothing": {**filters, "paths": paths, "covariances": covariances}}

    def advance(self, tick: Tick, memory: Memory) -> tuple[Array, Array, Memory]:
        if type(tick.problem) is not Ranging or tick.nonsmooth.l1 or self._always_races:
            return self._race(tick, {} if "track" in memory else memory)
        if not memory or "track" in memory:
            return locate(tick, tick.problem, memory)
        # This key raced before. It goes on so until the filters over its ranges have warmed up.
        _, _, located = locate(tick, tick.problem, memory.get("located", {}))
        corrected, x, raced = self._race(tick, memory)
        frames = memory.get("warmed", 0) + 1
        is_warm = frames >= WARM_UP
        return corrected, x, located if is_warm else {**raced, "located": located, "warmed": frames}


def _used(preset: int, awake: list[int]) -> tuple[Any, Any]:
    """Masks of the entries of the paths, and of the covariances, that the filters use."""
    orders = np.array([PRESETS[preset].specs[index].order for index in awake])
    rows = np.arange(orders.max()) < orders[:, None]
    return rows, rows[:, :, None] & rows[:, None]
