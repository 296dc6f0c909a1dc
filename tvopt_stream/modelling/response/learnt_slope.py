"""The learner of `settled` without a slope: Kalman filters on the slope, fed by probes.

The filters take the innovations of `drift`, so a drift is not mistaken for an answer to a probe.
There is one for each timing, rate of change and entry of the field. The likeliest timing is used,
and its rates are mixed by their likelihood. Inputs are in shares of their range.
"""

import numpy as np

from tvopt_stream.modelling.response.drift import (
    DEAD_TIMES,
    FADING,
    FILTERS,
    LARGEST_INNOVATION,
    TIMINGS,
    DriftFilters,
)
from tvopt_stream.modelling.response.features import Features
from tvopt_stream.modelling.response.frozen import SensorWatch
from tvopt_stream.modelling.response.learner import (
    LONGEST_GAP,
    MARGIN,
    WORSE_THAN_HOLDING,
    PlantEstimate,
    PlantReading,
    Surface,
)
from tvopt_stream.optim.arrays import Array, clip
from tvopt_stream.optim.errors import TooLarge
from tvopt_stream.optim.protocols import Memory

RATES = np.array([1e-6, 1e-4, 1e-2])
"""The share of its first variance that a slope gains each period."""
CURVATURE_RATE = 0.1
"""A curvature changes this much more slowly with time. It mostly changes with the place."""
FIT_FADING = 0.99
LATE_HANDICAP = 3.0
"""The log-likelihood by which a late timing must beat the prompt one."""
JUMP = 3.0
"""An error of over this many standard deviations is mostly the drift's."""
LEAST_SIZE = 12.0
"""An input's range is taken to move the field by at least this many times its noise. The first
readings may give far too small a size, as a panel's do at dawn. Probes would then teach nothing."""
GROWN_SHARE, FASTEST_GROWTH = 0.5, 1.05
"""For a field in the objective, the size is also at least this share of its distance from its first
value, as a panel's slopes grow with its power. It grows by at most the second factor a frame."""
MOST_DOUBT = 4.0
"""A covariance grows to at most this many times the first, however long nothing moves."""
SURE = 3.0
"""The slope is known once it is this many standard deviations from 0 in some direction."""
WORSE = 3.0
"""Plans stop while the squared errors of the forecasts are this many times those of holding."""
MOST_COVARIANCES = 100_000
"""For one timing and rate. All of them then take 15 MB of a key's state."""


class LearntSlope:
    """Until there are enough readings to tell the field's scale, memory holds only those `rows`.

    Then it holds:
    - the `drift`, and the fading sums of products of its innovations (`readings`, `crossed`,
      `features`) with their `count` and the `variances` that follow from them;
    - the filters' `means`, `covariances` and `fits`, and the `mean` and `covariance` that are used;
    - each entry's `size` and first value (`origin`), the last `place`, and whether the slope is
      `known`;
    - the `errors` of forecasting and of holding, and the sensor's `watch`.
    """

    def __init__(self, field: str, lower: Array, ranges: Array, is_curved: bool) -> None:
        self._field, self._lower, self._ranges = field, lower, ranges
        self._features, self._is_curved = Features(len(ranges), is_curved), is_curved
        self._first_rows = 2 * len(ranges) + 6

    def learn(self, memory: Memory, reading: PlantReading) -> Memory:
        value, place = reading.value, (reading.inputs - self._lower) / self._ranges
        if len(value) * self._features.size**2 > MOST_COVARIANCES:
            raise TooLarge(f"{self._field} and its inputs have too many entries to learn a slope")
        if "size" in memory and len(memory["size"]) == len(value):
            return self._learn(memory, value, place, reading.periods)
        rows = np.append(place, value)[None]
        if "rows" in memory and memory["rows"].shape[1:] == rows.shape[1:]:
            rows = np.concatenate([memory["rows"][1 - self._first_rows :], rows])
        places, values = np.hsplit(rows, [len(place)])
        have_moved = np.ptp(places, 0).any() and np.ptp(values, 0).any()
        if len(rows) < self._first_rows or not have_moved:
            return {"rows": rows}
        memory = self._start(places, values)
        for place, value in zip(places[1:], values[1:], strict=True):
            memory = self._learn(memory, value, place, 1)
        return memory

    def estimate(self, memory: Memory, on_the_way: Array, inputs: Array) -> PlantEstimate:
        unanswered = f"{self._field} has not yet been seen to answer the probes"
        if "rows" in memory:
            return _no_slope(memory["rows"][-1, len(inputs) :], inputs, unanswered)
        watch = SensorWatch(*memory["watch"])
        fault = watch.fault(self._field)
        if not memory["known"] or memory["errors"][0] > WORSE * memory["errors"][1]:
            cause = WORSE_THAN_HOLDING.format(self._field) if memory["known"] else unanswered
            return _no_slope(watch.last, inputs, cause)._replace(fault=fault, reach=memory["size"])
        place, entries = (inputs - self._lower) / self._ranges, np.arange(len(memory["size"]))
        timing = _likeliest_timing(memory)
        mean, covariance = memory["mean"], memory["covariance"]
        variances = memory["variances"][:, timing]
        best, noise = variances.argmin(axis=0), variances.min(axis=0)
        dead_time = len(on_the_way) + int(DEAD_TIMES[timing])
        readings, features, shares = DriftFilters(*memory["drift"]).forecast(1 + dead_time)
        moved = self._features.at(place) - features[best, timing]
        usual = readings[best, entries] + (mean * moved).sum(axis=1)
        doubt = np.einsum("ei,eij,ej->e", moved, covariance, moved)
        margin = MARGIN * np.sqrt(shares[best] * noise + np.abs(doubt))
        gradients = self._features.gradients(place)
        slope = mean @ gradients.T / self._ranges
        bends = np.einsum("eii->ei", covariance)[:, len(place) :]
        surface = Surface(
            self._features.curvature(mean),
            bends.sum(axis=1) / max(bends.shape[1], 1),
            gradients @ covariance @ gradients.T,
            noise,
            memory["size"],
        )
        return PlantEstimate(
            {"free": usual - slope @ inputs, "slope": slope, "usual": usual, "margin": margin},
            {"slope": slope, "dead_time": dead_time, "margin": margin},
            fault=fault,
            surface=surface,
            reach=memory["size"],
        )

    def _start(self, places: Array, values: Array) -> Memory:
        """The first rows give each entry's size, and a first guess of its noise."""
        moves, changes = np.diff(places, axis=0), np.diff(values, axis=0)
        size = np.sqrt((changes**2).sum(axis=0) / (moves**2).sum())
        size = np.where(size > 0, size, 1e-3 * size.max())
        unexplained = changes - moves @ np.linalg.lstsq(moves, changes)[0]
        noise = (unexplained**2).sum(axis=0) / (len(moves) - moves.shape[1])
        noise = np.maximum(noise, (1e-5 * size) ** 2)
        entries, count = len(size), self._features.size
        features = self._features.at(places[0])
        prior = size[:, None, None] ** 2 * sum(self._features.changes(places[0]))
        return {
            "drift": list(DriftFilters.start(values[0], features)),
            "readings": np.tile(2 * noise, (FILTERS, 1)),
            "crossed": np.zeros((FILTERS, TIMINGS, entries, count)),
            "features": np.zeros((FILTERS, TIMINGS, count, count)),
            "count": 2.0,
            "variances": np.tile(noise, (FILTERS, TIMINGS, 1)),
            "means": np.zeros((TIMINGS, len(RATES), entries, count)),
            "covariances": np.tile(prior, (TIMINGS, len(RATES), 1, 1, 1)),
            "fits": np.zeros((TIMINGS, len(RATES), entries)),
            "mean": np.zeros((entries, count)),
            "covariance": prior,
            "size": size,
            "place": places[0],
            "known": False,
            "errors": np.zeros(2),
            "watch": list(SensorWatch.start(values[0])),
        }

    def _learn(self, memory: Memory, value: Array, place: Array, periods: int) -> Memory:
        features, before = self._features.at(place), SensorWatch(*memory["watch"])
        timing = _likeliest_timing(memory)
        drift, of_reading, of_features = DriftFilters(*memory["drift"]).after(
            value, features, min(periods, LONGEST_GAP)
        )
        filtered, errors = self._filtered(memory, of_reading, of_features, place, periods)
        effect = memory["known"] * memory["mean"] @ (features - self._features.at(memory["place"]))
        watch = before.after(value, effect, errors[timing], memory["size"])
        memory = {**memory, "watch": list(watch), "place": place}
        if periods > LONGEST_GAP or before.is_frozen.any():
            return {**memory, "drift": list(DriftFilters.start(value, features))}
        # A reading that may yet prove frozen would teach a slope of 0.
        if watch.is_overdue(memory["size"]).any():
            return memory
        surprise = np.sqrt(
            (errors[timing] ** 2 / memory["variances"][:, timing].min(axis=0)).mean()
        )
        share = LARGEST_INNOVATION / max(surprise, LARGEST_INNOVATION)
        memory |= filtered | _summed(memory, share * of_reading, share * of_features)
        squares = (np.array([errors[timing], value - before.last]) / memory["size"]) ** 2
        memory |= {
            "drift": list(drift),
            "errors": FADING * memory["errors"] + memory["known"] * squares.sum(axis=1),
        }
        means, covariances = _mixed(memory)
        memory["variances"] = _variances(memory, means, covariances)
        likeliest = _likeliest_timing(memory)
        memory["mean"], memory["covariance"] = means[likeliest], covariances[likeliest]
        noise = np.sqrt(memory["variances"][:, likeliest].min(axis=0))
        memory["size"] = np.maximum(memory["size"], LEAST_SIZE * noise)
        if self._is_curved:
            grown = GROWN_SHARE * np.abs(value - memory.setdefault("origin", value))
            memory["size"] = clip(grown, memory["size"], FASTEST_GROWTH * memory["size"])
        memory["known"] = memory["known"] or _is_sure(means[timing], covariances[timing])
        return memory

    def _filtered(
        self, memory: Memory, of_reading: Array, of_features: Array, place: Array, periods: int
    ) -> tuple[Memory, Array]:
        """One step of every Kalman filter, and each timing's errors. Arrays are by [timing, rate,
        entry, ...]."""
        of_slope, of_curvature = self._features.changes(place)
        rates, squared_size = periods * RATES[:, None, None], memory["size"][:, None, None] ** 2
        travelled = ((place - memory["place"]) ** 2).sum()
        added = rates * of_slope + (travelled + CURVATURE_RATE * rates) * of_curvature
        covariances = memory["covariances"] + added[:, None] * squared_size
        best, noise = memory["variances"].argmin(axis=0), memory["variances"].min(axis=0)[:, None]
        rows = of_features[best, np.arange(TIMINGS)[:, None]][:, None]
        errors = of_reading[best, np.arange(best.shape[1])][:, None]
        errors = errors - (memory["means"] * rows).sum(axis=-1)
        cross = (covariances @ rows[..., None])[..., 0]
        variances = np.abs((cross * rows).sum(axis=-1)) + noise
        surprise = errors**2 / variances
        # Student's t with five degrees of freedom.
        fits = FIT_FADING * memory["fits"] - 0.5 * np.log(variances) - 3 * np.log1p(surprise / 5)
        variances += noise * np.maximum(surprise / JUMP**2 - 1, 0.0)
        halves = cross / np.sqrt(variances)[..., None]
        covariances -= halves[..., None] * halves[..., None, :]
        most = MOST_DOUBT * np.trace(of_slope + of_curvature) * memory["size"] ** 2
        covariances *= np.minimum(1.0, most / np.einsum("...ii", covariances))[..., None, None]
        return {
            "means": memory["means"] + cross * (errors / variances)[..., None],
            "covariances": covariances,
            "fits": fits,
        }, (_rate_weights(memory) * errors).sum(axis=1)


def _no_slope(value: Array, inputs: Array, cause: str) -> PlantEstimate:
    """The field is taken to stay, since a poor slope could keep the probes from moving."""
    nothing = {"slope": np.zeros((len(value), len(inputs))), "margin": 0 * value}
    return PlantEstimate({"free": value, "usual": value, **nothing}, {}, cause)


def _summed(memory: Memory, of_reading: Array, of_features: Array) -> Memory:
    """The sums of products, with these innovations."""
    rows = of_features[:, :, None]
    added = {
        "readings": of_reading**2,
        "crossed": of_reading[:, None, :, None] * rows,
        "features": of_features[..., None] * rows,
        "count": 1.0,
    }
    return {name: FADING * memory[name] + value for name, value in added.items()}


def _is_sure(mean: Array, covariance: Array) -> bool:
    """Along the covariance's own axes, since a constraint may let inputs move only together."""
    variances, axes = np.linalg.eigh(covariance)
    return bool((np.einsum("ei,eij->ej", mean, axes) ** 2 > SURE**2 * np.abs(variances)).any())


def _likeliest_timing(memory: Memory) -> int:
    fits = memory["fits"].max(axis=1).sum(axis=1)
    return int((fits - LATE_HANDICAP * (np.arange(TIMINGS) > 0)).argmax())


def _rate_weights(memory: Memory) -> Array:
    weights: Array = np.exp(memory["fits"] - memory["fits"].max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _mixed(memory: Memory) -> tuple[Array, Array]:
    """The coefficients and their covariance, by [timing, entry, ...]."""
    weights = _rate_weights(memory)
    return (
        np.einsum("tre,trei->tei", weights, memory["means"]),
        np.einsum("tre,treij->teij", weights, memory["covariances"]),
    )


def _variances(memory: Memory, means: Array, covariances: Array) -> Array:
    """Of the drift's innovations, by [filter, timing, entry], with the coefficients' doubt."""
    moments = (covariances + means[..., None] * means[..., None, :]).reshape(*means.shape[:2], -1)
    features = memory["features"].reshape(FILTERS, TIMINGS, -1)
    explained = (features.transpose(1, 0, 2) @ moments.transpose(0, 2, 1)).transpose(1, 0, 2)
    squares = memory["readings"][:, None] - 2 * (memory["crossed"] * means).sum(axis=-1) + explained
    variances: Array = np.maximum(squares / memory["count"], (1e-6 * memory["size"]) ** 2)
    return variances
