"""Whether a frame's solution lies much further from the expected one than usual, and why.

The miss is measured twice, by the loss gained and by the squared distance: one along a stiff
direction shows in the first alone, and one along a flat valley in the second.
"""

from collections.abc import Callable
from enum import Enum, auto

from tvopt_stream.optim.arrays import Array, distance, norm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick
from tvopt_stream.optim.tuning.compare import ROUNDING, excess

SURPRISE = 30.0
"""Times the usual; for a single unknown under Gaussian noise, 5.5 standard deviations."""
FADING = 0.9
"""Of the usual miss: ten frames, the fewest whose mean is steady enough for that threshold."""
BYGONE = 1e4
"""A miss this many times smaller than usual shows that an upheaval is over."""
SLIGHT = 1e-3
"""A miss below this share of the motion that was expected is no surprise, however unusual."""
WIDENING = 1.5
"""From the first miss to the second, a jump's stays as it is, and a turn's doubles."""


class Change(Enum):
    USUAL = auto()
    DOUBTED = auto()
    """A first surprise: an outlier, a jump or a turn."""
    JUMPED = auto()
    """A second in a row, as large as the first."""
    CHANGED = auto()
    """A second of another size, or a third: the motion is new."""


USUAL, DOUBTED, JUMPED, CHANGED = Change
"""Before Python 3.12, each look at an enum's member is a call."""


def classify_innovation(
    expected: Tick, solved: Tick, expected_move: Callable[[], Array], memory: Memory
) -> tuple[Change, Memory]:
    """Memory holds the two `usual` measures, the last `miss`, and the `run` of surprises.

    `expected_move` is called only for an unusual miss.
    """
    miss = distance(solved.x, expected.x)
    gain, square = abs(excess(expected, solved)), miss * miss
    if not memory:
        return USUAL, {"usual": [gain, square], "miss": miss, "run": 0}
    usual_gain, usual_square = memory["usual"]
    most_gain, most_square = SURPRISE * usual_gain, SURPRISE * usual_square
    is_unusual = gain > most_gain or square > most_square
    if not (is_unusual and miss > SLIGHT * norm(expected_move()) + ROUNDING * norm(solved.x)):
        usual = [_faded(usual_gain, gain), _faded(usual_square, square)]
        return USUAL, {"usual": usual, "miss": miss, "run": 0}
    usual = [
        _faded(usual_gain, min(gain, most_gain)),
        _faded(usual_square, min(square, most_square)),
    ]
    if memory["run"] == 0:
        return DOUBTED, {"usual": usual, "miss": miss, "run": 1}
    if memory["run"] == 1 and miss / WIDENING < memory["miss"] < miss * WIDENING:
        return JUMPED, {"usual": usual, "miss": miss, "run": 2}
    return CHANGED, {"usual": [gain, square], "miss": miss, "run": 0}


def _faded(usual: float, size: float) -> float:
    return usual / 4.0 if size * BYGONE < usual else FADING * usual + (1.0 - FADING) * size
