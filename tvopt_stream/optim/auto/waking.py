"""Which lanes are awake.

All lanes race for a trial: at the start, when the motion has changed, and when the misses have
grown or shrunk much. After it only the best filters and their neighbours go on, so the lead can
still wander to any filter, a step at a time. GD and FOA-Min sleep while they are clearly behind,
but only on a quadratic problem: on others they may hold the better valley after a jump.
"""

from functools import cache
from itertools import accumulate
from math import log

from tvopt_stream.optim.auto.filters import FilterSpec
from tvopt_stream.optim.auto.lane_selection import PATIENCE, Standings

REVIEW = 16
"""Ticks from one look at the lanes to the next."""
TRIAL = 128
"""Ticks: enough for filters with memories of tens to show their worth."""
PLAIN_TRIAL = 64
"""Ticks for which GD and FOA-Min run at least, each time that they wake."""
EARLY_RETRIAL, LATE_RETRIAL = 1024, 4096
"""Ticks between their trials. The second holds once that many ticks have passed without a trial
of all lanes: by then they seldom take the lead, and it saves about 2% of the time."""
MOST_ROWS = 60
"""The orders of the filters that stay awake add up to this at most: about twenty filters."""
SCOUTS = (FilterSpec(1, 0), FilterSpec(2, 2), FilterSpec(2, 8))
"""Always awake. One repeats the last solution, and the quick ones take over at a sudden turn."""
LEADERS = 6
"""So many filters that have led lately stay awake, since what has happened may happen again."""
WAKING_PLACE = 3
"""A filter that wakes is placed as the fourth best is. Level with the leader it would lead by luck,
and far behind it would take too long to come up."""
NEW_LEVEL = 100.0
"""The factor in the squared misses that calls for a new trial."""


def wanted(
    specs: tuple[FilterSpec, ...], awake: list[int], deficits: list[float], leaders: list[int]
) -> list[int]:
    """The filters that should be awake. `leaders` has the present favourite first."""
    ranked = [awake[row] for row in sorted(range(len(awake)), key=deficits.__getitem__)]
    candidates = dict.fromkeys([*_companions(specs, leaders[0]), *leaders, *ranked])
    rows = accumulate(specs[index].order for index in candidates)
    return sorted(index for index, used in zip(candidates, rows, strict=True) if used <= MOST_ROWS)


def led_by(leader: int, leaders: list[int]) -> list[int]:
    return [leader, *(index for index in leaders if index != leader)][:LEADERS]


def is_plain_trial(age: int) -> bool:
    """Whether GD and FOA-Min must run. `age` counts ticks since the last trial of all lanes."""
    return age % (EARLY_RETRIAL if age < LATE_RETRIAL else LATE_RETRIAL) < PLAIN_TRIAL


def is_clearly_behind(standings: Standings, lane: int) -> bool:
    """Whether the lane has lost by about as much, tick after tick."""
    return standings.deficits[lane] > 0.5 * PATIENCE * standings.swings[lane] > 0


@cache
def _companions(specs: tuple[FilterSpec, ...], index: int) -> list[int]:
    """The scouts, a filter, and its neighbours.

    Those have the next shorter and longer memory, at its order and at the two beside it.
    """
    own, found = specs[index], [row for row, spec in enumerate(specs) if spec in SCOUTS] + [index]
    for order in (own.order, own.order + 1, own.order - 1):
        # One order more follows as quickly with about twice the memory.
        memory = own.memory * 2.0 ** (order - own.order)
        others = [
            (abs(log((spec.memory + 0.5) / (memory + 0.5))), other)
            for other, spec in enumerate(specs)
            if spec.order == order and spec.by_tick == own.by_tick and other != index
        ]
        found += [other for _, other in sorted(others)[:2]]
    return found
