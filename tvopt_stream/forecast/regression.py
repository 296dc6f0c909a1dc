"""Direct forecasts: the moves over 1, 3, 9, 27, … frames, each regressed on its features.

Each entry of the series has its own weights. The loss is Huber's, by reweighted least squares with
one iteration a sample, so spikes do not bend the fit.

- The horizon of one frame has two fits, for a calm series and a busy one. An idle plant, or solar
  power at night, is then left alone.
- A longer horizon has few independent samples: about one a day. So its fit replaces the first guess
  only as far as it has proved right on samples that it had not seen.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvopt_stream.forecast.features import COUNT, first_guess
from tvopt_stream.optim.arrays import Array, clip
from tvopt_stream.optim.protocols import Memory

SAMPLES = 3000
"""The memory of the fit: a month of quarter hours."""
WAITING = 9
"""Samples that wait for their outcome, at most. More would overlap, and so add little."""
FIRST_GUESS_SAMPLES = 8.0
"""The first guess counts as this many samples. From 4 to 15, real loads' errors differ by 1%."""
RECORD_SAMPLES = 300
"""The memory of a fit's record against the first guess: one to three weeks of half hours."""
CALM = 0.2
"""The series is calm while it moves by less than this share of its usual move."""
NEXT_HUBER, LATER_HUBER = 1.0, 10.0
"""In usual moves: where the loss turns linear. A schedule adds its steps up, so it needs means."""
WILD_ERROR = 100.0
"""In usual moves. A larger error is taken for a sensor's fault, and its influence stops growing."""
REFIT_EVERY = 8
"""Samples between two solves for the weights, once they have settled."""
TINY = 1e-150
_IDENTITY = np.eye(COUNT)
_VALUE, _FORECAST = COUNT, COUNT + 1
"""The columns of a sample after its features."""


class DirectRegression:
    """The first `count` horizons. They are rows of the same arrays, since a numpy call costs as
    much for one as for all. A memory may hold more, which are kept for when they are asked again.

    Memory holds the `weights`, normal equations (`moments`) and counts of `samples`, as
    [fit, entry, …]. The first two fits are the busy and the calm one of the first horizon. By
    horizon, it holds the `guess`, each entry's `usual` and `recent` move, the count of samples
    `fitted`, those `waiting`, and the `record`, which regresses the first guess's errors on the
    fit's departures from it.
    """

    def __init__(self, count: int) -> None:
        self.horizons = [3**power for power in range(count)]

    def learn(
        self, memory: Memory, value: Array, features: Array, t: float, h: float
    ) -> tuple[Array, Memory]:
        """Fit the samples that end with this frame, and begin new ones with these features.

        The features and the weights to forecast with are [horizon, entry, feature].
        """
        count, known = len(self.horizons), len(memory.get("waiting", ()))
        if known < count:
            added = [_start(horizon, len(value), h) for horizon in self.horizons[known:]]
            memory = joined([memory, *added] if known else added)
        # Samples from before the clock went back have no outcome.
        waiting: list[Any] = [[] if own and t < own[-1][0] else own for own in memory["waiting"]]
        while ended := self._take_ended(waiting, t, h):
            memory = _fit(memory, ended, value)

        weights, guess = memory["weights"][1 : count + 1].copy(), memory["guess"][:count, None]
        weights[0] = np.where(_is_calm(memory)[:, None], weights[0], memory["weights"][0])
        samples = np.empty((count, len(value), COUNT + 2))
        samples[..., :COUNT], samples[..., _VALUE] = features, value
        samples[..., _FORECAST] = np.vecdot(weights, features)
        for row, horizon in enumerate(self.horizons):
            stride = max(1, horizon // WAITING)
            if not waiting[row] or t - waiting[row][-1][0] >= (stride - 0.5) * h:
                waiting[row] = [*waiting[row], [t, samples[row].copy()]]

        agreement, spread = memory["record"][:count, :, :1], memory["record"][:count, :, 1:]
        share = clip(agreement, 0.0, spread) / (spread + TINY)
        share[0] = 1.0
        # Squared, since the share is itself measured on few days.
        return guess + share * share * (weights - guess), {**memory, "waiting": waiting}

    def _take_ended(self, waiting: list[Any], t: float, h: float) -> dict[int, Array]:
        """By row, the oldest sample whose outcome is this frame. Overdue ones are dropped.

        It goes by time and not by count, as a frame may be lost, or come between two periods.
        """
        ended: dict[int, Array] = {}
        for row, horizon in enumerate(self.horizons):
            while waiting[row] and (overdue := t - waiting[row][0][0] - horizon * h) >= -h / 2:
                (_, sample), *waiting[row] = waiting[row]
                if overdue <= h / 2:
                    ended[row] = sample
                    break
        return ended


def joined(parts: list[Memory]) -> Memory:
    """One memory from those of successive horizons."""
    lists = {key: [each for part in parts for each in part[key]] for key in ("fitted", "waiting")}
    arrays = (key for key in parts[0] if key not in lists)
    return {key: np.concatenate([part[key] for part in parts]) for key in arrays} | lists


def restarted(memory: Memory, entries: NDArray[np.bool_]) -> Memory:
    """With the fits of these entries back at the first guess."""
    kept = ~entries
    guess = memory["guess"][_row_of_each_fit(memory), None]
    columns = kept[:, None] | (np.arange(COUNT + 2) == _VALUE)
    return memory | {
        "weights": np.where(kept[:, None], memory["weights"], guess),
        "moments": memory["moments"] * kept[:, None, None],
        "samples": memory["samples"] * kept,
        "record": memory["record"] * kept[:, None],
        "waiting": [[[t, sample * columns] for t, sample in each] for each in memory["waiting"]],
    }


def _start(horizon: int, entries: int, h: float) -> Memory:
    fits, guess = (2 if horizon == 1 else 1, entries), first_guess(horizon, h)
    return {
        "guess": guess[None],
        "weights": np.tile(guess, (*fits, 1)),
        "moments": np.zeros((*fits, COUNT, COUNT + 1)),
        "samples": np.zeros(fits),
        "usual": np.zeros((1, entries)),
        "recent": np.zeros((1, entries)),
        "record": np.zeros((1, entries, 2)),
        "fitted": [0],
        "waiting": [[]],
    }


def _fit(memory: Memory, ended: dict[int, Array], value: Array) -> Memory:
    """A row without a sample has a blank one, which counts for nothing."""
    usual, recent, guess = memory["usual"], memory["recent"], memory["guess"]
    fitted = [count + (row in ended) for row, count in enumerate(memory["fitted"])]
    samples = np.zeros((*usual.shape, COUNT + 2))
    counts, rates = np.zeros((2, len(usual), 1))
    for row, sample in ended.items():
        samples[row], counts[row], rates[row] = sample, 1.0, 1 / min(fitted[row], SAMPLES)
    forecast = samples[..., _FORECAST]
    move = samples[..., _VALUE] = value - samples[..., _VALUE]

    size = np.abs(move)
    size = np.where(usual > TINY, np.minimum(size, WILD_ERROR * usual), size)
    usual = usual + (size - usual) * rates
    error = np.abs(move - forecast) / (usual + TINY)
    huber = np.array([NEXT_HUBER] + [LATER_HUBER] * (len(usual) - 1))[:, None]
    trust = counts / np.maximum(error, huber) / np.maximum(error / WILD_ERROR, 1.0)
    # The move and the fit's forecast of it, each less the first guess.
    beyond = samples[..., COUNT:] - samples[..., :COUNT] @ guess[..., None]
    products = trust[..., None] * beyond[..., 1:] * beyond
    record = (1 - counts[..., None] / RECORD_SAMPLES) * memory["record"] + products

    of_fit, is_calm = _row_of_each_fit(memory), _is_calm(memory)
    shares = np.ones(memory["samples"].shape)
    shares[0], shares[1] = ~is_calm, is_calm
    rows, counted = samples.take(of_fit, axis=0)[..., :_FORECAST], counts.take(of_fit, axis=0)
    kept, weighted = 1 - counted / SAMPLES, shares * trust.take(of_fit, axis=0)
    seen = kept * memory["samples"] + shares * counted
    moments = kept[..., None, None] * memory["moments"]
    moments += (weighted[..., None] * rows[..., :COUNT])[..., None] @ rows[..., None, :]
    weights = memory["weights"]
    due = {row for row in ended if fitted[row] < 10 * REFIT_EVERY or not fitted[row] % REFIT_EVERY}
    if fits := [fit for fit, row in enumerate(of_fit) if row in due]:
        weights = weights.copy()
        weights[fits] = _solve(moments[fits], seen[fits], guess[of_fit][fits])
    return {
        **memory,
        "weights": weights,
        "moments": moments,
        "samples": seen,
        "usual": usual,
        "recent": recent + (size - recent) * (counts / 2),
        "record": record,
        "fitted": fitted,
    }


def _row_of_each_fit(memory: Memory) -> list[int]:
    """The row of each fit's horizon. The first horizon has two fits."""
    return [0, *range(len(memory["guess"]))]


def _is_calm(memory: Memory) -> NDArray[np.bool_]:
    is_calm: NDArray[np.bool_] = memory["recent"][0] < CALM * memory["usual"][0]
    return is_calm


def _solve(moments: Array, samples: Array, guess: Array) -> Array:
    """Ridge regression toward `guess`, with a penalty in the units of the features."""
    gram = moments[..., :COUNT]
    spread = np.trace(gram, axis1=-2, axis2=-1) / (COUNT * np.maximum(samples, 1.0))
    ridge = FIRST_GUESS_SAMPLES * spread[..., None, None] + TINY
    right = moments[..., COUNT:] + ridge * guess[:, None, :, None]
    weights: Array = np.linalg.solve(gram + ridge * _IDENTITY, right)[..., 0]
    return weights
