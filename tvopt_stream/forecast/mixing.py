"""One forecast from many lanes' forecasts, for each entry of a series on its own.

Holding the value is the forecast to beat. A lane takes part only when it has beaten that by more
than luck would allow. So a series that cannot be forecast, such as a random walk or a setting that
someone changes, is held.
"""

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

HOLD, SEASONAL = 0, 1
"""The first two lanes."""
PROOF_FRAMES = 1000
"""The memory of a lane's record against holding. A tariff that steps twice a day needs days."""
PROOF, SEASONAL_PROOF = 2.0, 0.5
"""Standard errors by which a lane must have beaten holding. The seasonal lane needs less, since it
is a fit that holds the value unless its data say otherwise."""
SETBACK = 4.0
"""A record is void once the lane has lost this many times variance / mean of its gains: the series
has then changed its nature. By luck alone, fewer than 1 in 50 setbacks go so far."""
RECENT_FRAMES = 60
SHARPNESS = 16
SEASONAL_FAVOUR = 0.9
"""A lane's weight is its recent error to the power of −SHARPNESS. On the loads of
benchmarks/model_prediction.py, 40 to 100 frames and powers of 12 to 20 differ by 1%. The seasonal
lane's error counts by this share, since that lane has already been shrunk toward holding."""
WILD = 30.0
"""A frame counts for at most this many of the largest recent moves, so one fault is soon past."""
EXTRA_SQUARES = 0.04
"""By this share, the mix's squared errors may exceed those of holding: 2% in RMS. With none, one
step against a trend would stop the forecast of a series that is smooth between its steps."""
TINY = 1e-150


class MoveMixer:
    """Memory holds, as [lane, entry], the fading sums of each lane's `gain` over holding, of its
    `variance` and of its `recent` errors, and its `setback` since the gain was highest."""

    def __init__(self, lanes: int) -> None:
        self._proof, self._favour = np.full((lanes, 1), PROOF), np.ones((lanes, 1))
        self._proof[SEASONAL], self._favour[SEASONAL] = SEASONAL_PROOF, SEASONAL_FAVOUR

    def start(self, entries: int) -> Memory:
        zeros = np.zeros((len(self._proof), entries))
        return dict.fromkeys(("gain", "variance", "recent", "setback"), zeros)

    def score(self, memory: Memory, errors: Array) -> Memory:
        """With the absolute errors of the lanes' last forecasts."""
        gains, kept = errors[HOLD] - errors, 1 - 1 / PROOF_FRAMES
        gain = kept * memory["gain"] + gains
        variance = kept * kept * memory["variance"] + gains * gains
        setback = np.maximum(memory["setback"] - gains, 0.0)
        is_valid = setback * gain <= SETBACK * variance
        return {
            "gain": gain * is_valid,
            "variance": variance * is_valid,
            "setback": setback * is_valid,
            "recent": (1 - 1 / RECENT_FRAMES) * memory["recent"] + errors,
        }

    def mix(self, memory: Memory, moves: Array) -> Array:
        """The weighted mean of the lanes' moves."""
        is_proven = memory["gain"] > self._proof * np.sqrt(memory["variance"]) + TINY
        is_proven[HOLD] = True
        errors = np.where(is_proven, self._favour * memory["recent"] + TINY, np.inf)
        weights = (errors.min(axis=0) / errors) ** SHARPNESS
        move: Array = (weights * moves).sum(axis=0) / weights.sum(axis=0)
        return move


def add_squares(squares: Array, mixed: Array, happened: Array) -> Array:
    """The fading sums of mixed², mixed × happened and happened², of the moves."""
    return (1 - 1 / PROOF_FRAMES) * squares + [mixed * mixed, mixed * happened, happened * happened]


def safe_share(squares: Array) -> Array:
    """The largest share of the mixed move whose squared errors stay near those of holding.

    Lanes are judged by absolute errors. On a sawtooth, they gain on every ramp and lose more than
    that, in squares, at every drop.
    """
    mixed, product, happened = squares
    allowed = product + np.hypot(product, np.sqrt(EXTRA_SQUARES * mixed) * np.sqrt(happened))
    share: Array = (np.minimum(allowed, mixed) + TINY**2) / (mixed + TINY**2)
    return share
