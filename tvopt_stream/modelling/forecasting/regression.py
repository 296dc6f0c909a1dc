"""The direct forecast for one horizon: the move over that many frames, regressed on features.

Each entry of the series has its own weights. The loss is Huber's, by reweighted least squares with
one iteration a sample, so spikes do not bend the fit. The horizon of one frame has two fits, for a
calm series and a busy one: an idle plant, or solar power at night, is then left alone.
"""

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.modelling.forecasting.features import COUNT, first_guess
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

SAMPLES = 3000
"""The memory of the fit: a month of quarter hours."""
WAITING = 9
"""Samples that wait for their outcome, at most. More would overlap, and so add little."""
FIRST_GUESS_SAMPLES = 8.0
"""The first guess counts as this many samples. From 4 to 15, real loads' errors differ by 1%."""
CALM = 0.2
"""The series is calm while it moves by less than this share of its usual move."""
WILD_ERROR = 100.0
"""In usual moves. A larger error is taken for a sensor's fault, and its influence stops growing."""
REFIT_EVERY = 8
"""Samples between two solves for the weights, once they have settled."""
TINY = 1e-150
_IDENTITY = np.eye(COUNT)
_CALM_BY_REGIME = np.array([[False], [True]])


class DirectRegression:
    """Memory holds the fits' `weights`, normal equations (`moments`) and counts of `samples`, as
    [regime, entry, …]; each entry's `usual` and `recent` move; and the samples `waiting`."""

    def __init__(self, horizon: int) -> None:
        self.horizon = horizon
        self._stride = max(1, horizon // WAITING)
        self._regimes = 2 if horizon == 1 else 1

    def start(self, entries: int, h: float) -> Memory:
        fits = (self._regimes, entries)
        return {
            "weights": np.tile(first_guess(self.horizon, h), (*fits, 1)),
            "moments": np.zeros((*fits, COUNT, COUNT + 1)),
            "samples": np.zeros(fits),
            "usual": np.zeros(entries),
            "recent": np.zeros(entries),
            "frames": 0,
            "fitted": 0,
            "waiting": [],
        }

    def weights(self, memory: Memory) -> Array:
        """Those for the present regime, as [entry, feature]."""
        weights: Array = memory["weights"][0]
        if self._regimes == 2:
            weights = np.where(_is_calm(memory)[:, None], memory["weights"][1], weights)
        return weights

    def learn(self, memory: Memory, value: Array, features: Array, t: float, h: float) -> Memory:
        """Fit the sample that ends with this frame, and begin one with these features."""
        frames, waiting = memory["frames"], memory["waiting"]
        if frames % self._stride:
            return {**memory, "frames": frames + 1}
        if len(waiting) * self._stride >= self.horizon:
            (then, past_value, past_features), *waiting = waiting
            # Across a gap, the features were made for another time.
            if abs(t - then - self.horizon * h) <= max(h, 0.2 * self.horizon * h) / 2:
                memory = self._fit(memory, past_features, value - past_value, h)
        return {**memory, "frames": frames + 1, "waiting": [*waiting, [t, value, features.copy()]]}

    def _fit(self, memory: Memory, features: Array, move: Array, h: float) -> Memory:
        usual, recent, fitted = memory["usual"], memory["recent"], memory["fitted"] + 1
        size = np.abs(move)
        size = np.where(usual > TINY, np.minimum(size, WILD_ERROR * usual), size)
        usual = usual + (size - usual) / min(fitted, SAMPLES)
        error = np.abs(move - (self.weights(memory) * features).sum(axis=1)) / (usual + TINY)
        trust = 1 / np.maximum(error, 1.0) / np.maximum(error / WILD_ERROR, 1.0)
        shares = 1.0 if self._regimes == 1 else _is_calm(memory) == _CALM_BY_REGIME
        kept = 1 - 1 / SAMPLES
        samples = kept * memory["samples"] + shares
        row = np.concatenate([features, move[:, None]], axis=1)
        moments = kept * memory["moments"]
        moments += ((shares * trust)[..., None] * features)[..., None] * row[:, None]
        weights = memory["weights"]
        if fitted < 10 * REFIT_EVERY or fitted % REFIT_EVERY == 0:
            weights = _solve(moments, samples, first_guess(self.horizon, h))
        return {
            **memory,
            "weights": weights,
            "moments": moments,
            "samples": samples,
            "usual": usual,
            "recent": (recent + size) / 2,
            "fitted": fitted,
        }


def _is_calm(memory: Memory) -> NDArray[np.bool_]:
    is_calm: NDArray[np.bool_] = memory["recent"] < CALM * memory["usual"]
    return is_calm


def _solve(moments: Array, samples: Array, guess: Array) -> Array:
    """Ridge regression toward `guess`, with a penalty in the units of the features."""
    gram = moments[..., :COUNT]
    spread = np.trace(gram, axis1=-2, axis2=-1) / (COUNT * np.maximum(samples, 1.0))
    ridge = FIRST_GUESS_SAMPLES * spread[..., None, None] + TINY
    right = moments[..., COUNT:] + ridge * guess[:, None]
    weights: Array = np.linalg.solve(gram + ridge * _IDENTITY, right)[..., 0].copy()
    return weights
