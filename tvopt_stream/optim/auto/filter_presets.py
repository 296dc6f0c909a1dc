"""Which filters race. Each keeps a few copies of x, so a longer x gets fewer."""

from math import inf
from typing import NamedTuple

from tvopt_stream.optim.auto.filters import FilterSpec


class FilterPreset(NamedTuple):
    largest_dimension: float
    gradient_steps: int
    """The most that solving one frame may take."""
    specs: tuple[FilterSpec, ...]
    """The first leads until there is a score, and earlier ones win ties: the safe go first."""


def _specs(
    memories_by_order: dict[int, tuple[int, ...]], by_tick: bool = False
) -> tuple[FilterSpec, ...]:
    return tuple(
        FilterSpec(order, memory, by_tick)
        for order, memories in memories_by_order.items()
        for memory in memories
    )


# Memories lie about a factor of two apart, so that the best is never far from one of them. High
# orders pay only where there is little noise, and so have short memories alone. Stored state counts
# on the order of these lists.
_BY_TIME = {
    1: (0, 1, 2, 4, 10, 30, 100, 500),
    2: (0, 1, 2, 4, 8, 16, 40, 120, 500),
    3: (0, 1, 3, 7, 15, 30, 70, 200),
    4: (0, 2, 5, 12, 30, 70),
    5: (0, 3, 8, 20, 50),
    6: (0, 4),
    7: (0, 1),
}
_BY_TICK = {2: (0, 4), 3: (0, 3, 15), 4: (0,)}

PRESETS = (
    FilterPreset(100, 20, _specs(_BY_TIME) + _specs(_BY_TICK, by_tick=True)),
    FilterPreset(5000, 8, _specs({1: (0, 4, 30), 2: (0, 3, 12), 3: (0, 4, 25)})),
    FilterPreset(inf, 4, _specs({1: (0,), 2: (1, 8)})),
)
