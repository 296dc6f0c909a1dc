"""One forecast from many lanes' forecasts, for each entry of a series on its own.

Holding the value is the forecast to beat. A lane takes part only when it has beaten that by more
than luck would allow. So a series that cannot be forecast, such as a random walk or a setting that
someone changes, is held exactly.
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

PROOF_FRAMES = 1000
"""The memory of a lane's record against holding. A tariff that steps twice a day needs days."""
PROOF = 2.0
"""Standard errors by which a lane must have beaten holding."""
RECENT_FRAMES = 60
SHARPNESS = 16
"""A lane's weight is its recent error to the power of minus this. benchmarks/model_prediction.py
chose both; half or twice either changes the errors by less than 2%."""
WILD = 30.0
"""A frame counts for at most this many of the largest recent moves, so one fault is soon past."""
TINY = 1e-150


def start(lanes: int, entries: int) -> Memory:
    """Lane 0 is the one that holds."""
    zeros = np.zeros((lanes, entries))
    return {"gain": zeros, "variance": zeros, "recent": zeros}


def score(memory: Memory, errors: Array, largest_move: Array) -> Memory:
    """With the absolute errors of the lanes' last forecasts, as [lane, entry]."""
    errors = np.minimum(errors, WILD * largest_move)
    gains, kept = errors[0] - errors, 1 - 1 / PROOF_FRAMES
    return {
        "gain": kept * memory["gain"] + gains,
        "variance": kept * kept * memory["variance"] + gains * gains,
        "recent": (1 - 1 / RECENT_FRAMES) * memory["recent"] + errors,
    }


def mix(memory: Memory, moves: Array) -> Array:
    """The weighted mean of the lanes' moves."""
    is_proven = memory["gain"] > PROOF * np.sqrt(memory["variance"]) + TINY
    is_proven[0] = True
    errors = np.where(is_proven, memory["recent"] + TINY, np.inf)
    weights = (errors.min(axis=0) / errors) ** SHARPNESS
    move: Array = (weights * moves).sum(axis=0) / weights.sum(axis=0)
    return move
