"""Whether a frame's solution lies much further from the expected one than usual.

It is measured twice, by the loss gained and by the squared distance: a move along a stiff direction
shows in the first alone, and one along a flat valley in the second.
"""

from enum import IntEnum

from tvopt_stream.optim.arrays import norm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import ROUNDING, excess

SURPRISE = 30.0
"""Times the usual; for a single unknown under Gaussian noise, 5.5 standard deviations."""
FADING = 0.9
SLIGHT = 1e-3
"""A miss below this share of the motion that was expected is no surprise, however unusual."""


class Verdict(IntEnum):
    """The number of surprises in a row."""

    USUAL = 0
    DOUBTED = 1
    JUMPED = 2
    CHANGED = 3


def judge(expected: Tick, solved: Tick, motion: float, memory: Memory) -> tuple[Verdict, Memory]:
    """Memory holds the `usual` two measures, and the `run` of surprises."""
    move = solved.x - expected.x
    sizes = [abs(excess(expected, solved)), float(move.dot(move))]
    if not memory:
        return Verdict.USUAL, {"usual": sizes, "run": 0}
    usual = memory["usual"]
    capped = [min(size, SURPRISE * old) for size, old in zip(sizes, usual, strict=True)]
    if norm(move) <= SLIGHT * motion + ROUNDING * norm(solved.x):
        capped = sizes
    verdict = Verdict.USUAL if capped == sizes else Verdict(memory["run"] + 1)
    if verdict is Verdict.CHANGED:
        return verdict, {"usual": sizes, "run": 0}
    usual = [FADING * old + (1 - FADING) * size for size, old in zip(capped, usual, strict=True)]
    return verdict, {"usual": usual, "run": int(verdict)}
