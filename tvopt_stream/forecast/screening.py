"""Keeps false readings, such as a meter's 65535 or -999, out of what a forecast learns.

A reading far outside the range seen is suspect, and is not learnt. A fault's code is always the
same number and comes at any time. So suspect readings are believed once they vary from frame to
frame, or come back at the same time each day.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.forecast.profiles import DAY
from tvopt_stream.optim.protocols import Memory

FAR_RANGES = 10.0
"""A reading is suspect this many ranges outside the range. Real loads step by up to about 5."""
KNOWN_RANGE = 8
FAR_SIZES = 100.0
"""A range says little until the series has changed `KNOWN_RANGE` times. Until then, a reading is
suspect if it is this many times the size of all before it."""
FIRST_CHANGES = 3
"""A false reading that had nothing before it but zeros shows within this many changes."""
EVIDENCE = 2
"""The changes, or returns after a day, that make suspect readings real. With 1, a meter that
fails now and then would soon be believed by chance."""
LASTING = 3
"""From this many suspect readings in a row on, the forecast is that the value stays."""


class Screened(NamedTuple):
    """Of each entry."""

    is_suspect: NDArray[np.bool_]
    is_spoilt: NDArray[np.bool_]
    """The series must start again: one of its first readings was false, or it has been at a far
    level for a day."""


def start(entries: int, changes: int | NDArray[np.intp] = 0) -> Memory:
    """Memory holds each entry's count of `changes`, and of its latest suspect readings the `last`
    one, when they `began`, the `fence` that they crossed, their `run` up to now, and the
    `evidence` that they are real."""
    zeros = np.zeros(entries)
    return dict.fromkeys(("last", "run", "evidence"), zeros) | {
        "changes": zeros + changes,
        "began": zeros - np.inf,
        "fence": np.zeros((2, entries)),
    }


def judge(
    memory: Memory, learnt: Memory, readings: list[float], t: float, h: float
) -> tuple[Screened | None, Memory]:
    """None if all is well. `learnt` is the forecaster's memory; NaN is an absent reading."""
    lowest, highest, changes = learnt["lowest"], learnt["highest"], memory["changes"]
    # Plain floats are quicker than numpy for the few entries of most batches.
    columns = (lowest, highest, learnt["value"], changes, memory["run"])
    if all(map(_is_ordinary, readings, *[column.tolist() for column in columns])):
        return None, memory
    value, is_young = np.array(readings), changes < KNOWN_RANGE
    has_changed = is_young & (np.abs(value - learnt["value"]) > 0)
    size, own_size = np.maximum(-lowest, highest), np.abs(value)
    margin = np.where(is_young, FAR_SIZES * size, FAR_RANGES * (highest - lowest))
    goes_on = memory["run"] > 0
    fence = np.where(goes_on, memory["fence"], [lowest - margin, highest + margin])
    is_far = ((value < fence[0]) | (value > fence[1])) & (margin > 0)
    is_daily = np.abs(t - memory["began"] - DAY) <= h / 2
    evidence = np.where(
        goes_on,
        memory["evidence"] + (value != memory["last"]),
        (memory["evidence"] + 1) * is_daily,
    )
    is_suspect = is_far & (evidence < EVIDENCE)
    is_spoilt = has_changed & (changes < FIRST_CHANGES) & (own_size > 0)
    is_spoilt &= own_size < size / FAR_SIZES
    is_spoilt |= is_far & goes_on & ~is_suspect & (t - memory["began"] >= DAY)
    changes = changes + (has_changed & ~is_suspect)
    return Screened(is_suspect, is_spoilt), {
        "changes": changes,
        "last": np.where(is_far, value, 0.0),
        "fence": fence,
        "run": (memory["run"] + 1) * is_far,
        "evidence": np.where(is_far, evidence, memory["evidence"]),
        "began": np.where(is_far & ~goes_on, t, memory["began"]),
    }


def _is_ordinary(
    reading: float, lowest: float, highest: float, last: float, changes: float, run: float
) -> bool:
    margin = FAR_RANGES * (highest - lowest)
    is_near = changes >= KNOWN_RANGE and lowest - margin <= reading <= highest + margin
    return not run and (is_near or reading == last)
