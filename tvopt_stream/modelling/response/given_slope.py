"""The learner of `settled` with a slope: it forecasts the drift, and has the slope tested."""

import numpy as np

from tvopt_stream.modelling.response.drift import (
    DEAD_TIMES,
    FADING,
    FILTERS,
    LARGEST_INNOVATION,
    TIMINGS,
    DriftFilters,
)
from tvopt_stream.modelling.response.frozen import SensorWatch
from tvopt_stream.modelling.response.learner import LONGEST_GAP, MARGIN, PlantEstimate, PlantReading
from tvopt_stream.modelling.response.slope_test import FACTORS, SlopeTest
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.protocols import Memory

NEW_SLOPE = 0.3
"""What the test has found is dropped when the given slope has changed by this share since."""
FIRST_READINGS = 3
"""Until there are so many innovations to judge filters by, the drift is held."""
USUAL_AFTER, QUIET = 8, 2e-3
"""An innovation is clipped only after so many, and never below this share of what the inputs can
do. Or the noise could not grow from a start at which there was none."""
_TINY = 1e-100


class GivenSlope:
    """The features are the inputs' effect on each entry, summed move by move, so that the slope may
    change from frame to frame. `ranges` are those of the inputs. Only a field `in_objective` can
    drive them to a bound unnoticed: a limit on it would be broken.

    Memory holds the `drift`, the last `inputs`, `slope` and `effect`, the fading `sums` of products
    of innovations with their `count`, the `test` and the slope that it `tested`, and the sensor's
    `watch`.
    """

    def __init__(self, field: str, ranges: Array, in_objective: bool) -> None:
        self._field, self._ranges, self._in_objective = field, ranges, in_objective

    def learn(self, memory: Memory, reading: PlantReading) -> Memory:
        value, inputs, periods, slope = reading[:4]
        assert slope is not None
        if not memory or memory["slope"].shape != slope.shape or self._is_replaced(memory, slope):
            return self._start(reading, slope)
        test, before = SlopeTest(*memory["test"]), SensorWatch(*memory["watch"])
        move = inputs - memory["inputs"]
        expected = slope @ move
        effect = memory["effect"] + expected
        drift, of_reading, of_effect = DriftFilters(*memory["drift"]).after(value, effect, periods)
        # Each hypothesis is judged by its best filter. All are by [factor, timing, entry].
        variances = _variances(memory, FACTORS)
        errors = of_reading[:, None, None] - FACTORS[:, None, None] * of_effect[:, None]
        errors = np.take_along_axis(errors, variances.argmin(axis=0)[None], 0)[0]
        reach = np.abs(slope) @ self._ranges
        watch = before.after(value, expected, errors[test.factor_index, test.timing], reach)
        memory = {**memory, "inputs": inputs, "slope": slope, "effect": effect}
        memory["watch"] = list(watch)
        if periods > LONGEST_GAP or before.is_frozen.any():
            return {**memory, "drift": list(DriftFilters.start(value, effect))}
        test = test.moved(value - before.last, expected, move / self._ranges)
        if memory["count"] and not (watch.repeats.all() or test.is_stopped):
            test = test.judged(errors, variances.min(axis=0))
        test = test.in_hindsight(errors, memory["count"] > USUAL_AFTER)
        of_reading = np.broadcast_to(of_reading[:, None], of_effect.shape)
        products = np.array([of_reading**2, of_reading * of_effect, of_effect**2])
        if memory["count"] > USUAL_AFTER:
            usual = variances[:, test.factor_index, test.timing].min(axis=0)
            usual = LARGEST_INNOVATION**2 * np.maximum(usual, (QUIET * reach) ** 2)
            products *= usual / np.maximum(errors[test.factor_index, test.timing] ** 2, usual)
        return {
            **memory,
            "drift": list(drift),
            "sums": FADING * memory["sums"] + products,
            "count": FADING * memory["count"] + 1,
            "test": list(test),
            "tested": memory["tested"] if test.factor_index else slope,
        }

    def estimate(self, memory: Memory, on_the_way: Array, inputs: Array) -> PlantEstimate:
        test = SlopeTest(*memory["test"])
        factor, timing = test.factor, test.timing
        dead_time = len(on_the_way) + int(DEAD_TIMES[timing])
        readings, effects, shares = DriftFilters(*memory["drift"]).forecast(1 + dead_time)
        variances = _variances(memory, np.array([factor]))[:, 0, timing]
        weights = (variances.min(axis=0) / variances) ** (memory["count"] / 2)  # the likelihoods
        weights /= weights.sum(axis=0)
        if memory["count"] < FIRST_READINGS:
            weights = np.eye(FILTERS, 1)
        slope = factor * memory["slope"]
        drift = (weights * (readings - factor * effects[:, timing])).sum(axis=0)
        free = drift + factor * memory["effect"] - slope @ memory["inputs"]
        margin = MARGIN * np.sqrt((weights * shares[:, None] * (variances - _TINY)).sum(axis=0))
        return PlantEstimate(
            {"free": free, "slope": slope, "usual": free + slope @ inputs, "margin": margin},
            {"slope": slope, "dead_time": dead_time, "margin": margin},
            fault=SensorWatch(*memory["watch"]).fault(self._field) or test.fault(self._field),
            reach=np.abs(slope) @ self._ranges,
            is_unproven=self._in_objective and not test.is_confirmed,
        )

    def _is_replaced(self, memory: Memory, slope: Array) -> bool:
        change = np.linalg.norm((slope - memory["tested"]) * self._ranges)
        size = np.linalg.norm(memory["tested"] * self._ranges)
        return bool(SlopeTest(*memory["test"]).factor_index and change > NEW_SLOPE * size)

    @staticmethod
    def _start(reading: PlantReading, slope: Array) -> Memory:
        effect = np.zeros(len(slope))
        return {
            "drift": list(DriftFilters.start(reading.value, effect)),
            "inputs": reading.inputs,
            "slope": slope,
            "effect": effect,
            "sums": np.zeros((3, FILTERS, TIMINGS, len(slope))),
            "count": 0.0,
            "test": list(SlopeTest.start()),
            "tested": slope,
            "watch": list(SensorWatch.start(reading.value)),
        }


def _variances(memory: Memory, factors: Array) -> Array:
    """Of the drift's innovations, by [filter, factor, timing, entry]."""
    readings, products, effects = memory["sums"][:, :, None]
    factors = factors[:, None, None]
    squares = readings - 2 * factors * products + factors**2 * effects
    # Without noise, the difference is lost in rounding.
    variances: Array = np.maximum(squares, 1e-14 * readings) / max(memory["count"], 1.0) + _TINY
    return variances
