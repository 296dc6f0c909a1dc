"""Curves and interactions: a neural network that learns from recent rows, in small steps."""

import math
from typing import Any, ClassVar

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.softsensor.refinement.mlp import Mlp, uniform
from tvopt_stream.stateful import Stateful, compacted, expanded

ROWS = 2048
"""Rows kept to train on. Twice as many gained nothing in `benchmarks.soft_sensor`."""
BATCH, EVERY = 64, 4
"""One step on this many rows, once in this many targets: each row is seen about 16 times."""
FIRST_ROWS = 32
"""Rows before the first step."""
EAGER_ROWS = 1000
"""Until then it takes a step at every target, to be of use soon."""
CLIP = 8.0
"""In standard deviations. The network is not asked about inputs beyond this."""
RESCALED = 1.3
"""A column is standardised anew once its scale is off by this factor, or its centre by a scale."""
RATE = 0.01
"""Its share of the estimate is judged by the last hundred targets or so."""
TRIAL, RECORD = 10_000, 3000
"""After the first number of targets it is dropped, if it has not earned `USEFUL` over about the
second. A curve that few rows show, such as a turbine's stops, takes thousands to learn."""
USEFUL = 0.005
"""The share of the squared error that it must take away."""
GROWTH = 2.0
"""It may differ from the simpler estimate by this many times the most that has proved right."""
_LARGEST = 1e6


class CurveModel(Stateful):
    """Estimates a response from inputs in any units, and is blended with a simpler estimate."""

    stored: ClassVar = {
        "network": "_network",
        "centre": "_centre",
        "scale": "_scale",
        "count": "_count",
        "due": "_due",
        "agreement": "_agreement",
        "power": "_power",
        "reach": "_reach",
        "errors": "_errors",
    }

    def __init__(self, inputs: int) -> None:
        self._network = Mlp(inputs)
        self._rows = np.zeros((ROWS, inputs + 1), np.float32)
        """Standardised inputs, and last the response."""
        self._centre, self._scale = np.zeros((2, inputs + 1))
        self._count, self._due = 0, FIRST_ROWS
        self._agreement = self._power = self._reach = 0.0
        self._errors = [0.0, 0.0]
        """Fading sums of the squared errors of the simpler estimate, and of the blend."""

    @property
    def is_useless(self) -> bool:
        return self._count > TRIAL and self._errors[1] > (1 - USEFUL) * self._errors[0]

    def start(self, inputs: Array, responses: Array) -> None:
        """Take the first rows, which give the first scales."""
        rows = np.column_stack((inputs, responses))
        self._centre[:], self._scale[:] = rows[0], np.abs(rows - rows[0]).mean(axis=0)
        for row in rows:
            self._keep(row)

    def lead(self, inputs: Array, simpler: float) -> float:
        """How far its own estimate of the response is above the `simpler` one."""
        if not self._network.steps:
            return 0.0
        standardised = (inputs - self._centre[:-1]) / (self._scale[:-1] + 1e-100)
        clipped = standardised.clip(-CLIP, CLIP).astype(np.float32)
        response = self._network.predict(clipped) * self._scale.item(-1) + self._centre.item(-1)
        return min(max(response - simpler, -self._reach), self._reach)

    @property
    def share(self) -> float:
        """The least-squares share of its `lead`; half of that until it has helped overall."""
        share = min(max(self._agreement / self._power, 0.0), 1.0) if self._power else 0.0
        return share if self._errors[1] < self._errors[0] else share / 2

    def learn(self, inputs: Array, response: float, error: float, lead: float) -> None:
        """Learn a row. `error` is the response less the simpler estimate."""
        left, errors = error - self.share * lead, self._errors
        errors[0] += error * error - errors[0] / RECORD
        errors[1] += left * left - errors[1] / RECORD
        helped = min(abs(error), abs(lead)) if lead * error > 0 else 0.0
        usual = math.sqrt(errors[0] / min(self._count + 1, RECORD))
        self._reach = max(self._reach * (1 - 1 / ROWS), GROWTH * helped, usual)
        self._agreement += RATE * (lead * error - self._agreement)
        self._power += RATE * (lead * lead - self._power)
        self._keep(np.concatenate((inputs, [response])))
        count = self._count
        if count >= self._due:
            self._due = count + min(count // 8, ROWS // 8)
            self._rescale()
        if count >= FIRST_ROWS and (count < EAGER_ROWS or not count % EVERY):
            ages = (uniform(count * BATCH, BATCH) * min(count, ROWS)).astype(np.intp)
            ages[:EVERY] = range(EVERY)
            batch = self._rows[(count - 1 - ages) % ROWS]
            self._network.train(batch[:, :-1].clip(-CLIP, CLIP), batch[:, -1])

    def replace(self, column: int, centre: float, scale: float) -> None:
        """Make room for another input, as if it had stood at its centre so far."""
        self._rows[:, column] = 0
        self._centre[column], self._scale[column] = centre, scale
        self._network.disconnect(column)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "rows": compacted(self._rows[: self._count])}

    def restore(self, state: dict[str, Any]) -> bool:
        self._rows[: state["count"]] = expanded(state["rows"])
        return super().restore(state)

    def _keep(self, row: Array) -> None:
        offsets = row - self._centre
        # A column that has stood still takes its first move as its scale.
        if np.count_nonzero(self._scale) < len(row):
            np.copyto(self._scale, np.abs(offsets), where=self._scale == 0)
        standardised = offsets / (self._scale + 1e-100)
        self._rows[self._count % ROWS] = standardised.clip(-_LARGEST, _LARGEST)
        self._count += 1

    def _rescale(self) -> None:
        rows = self._rows[: self._count]
        mean, deviation = rows.mean(axis=0), rows.std(axis=0)
        is_off = (deviation > RESCALED) | (deviation < 1 / RESCALED) | (np.abs(mean) > 1)
        is_off &= deviation > 1e-4
        if is_off.any():
            mean[~is_off], deviation[~is_off] = 0, 1
            rows -= mean
            rows /= deviation
            self._centre += mean * self._scale
            self._scale *= deviation
            if self._network.steps:
                self._network.shift(
                    mean[:-1].clip(-1, 1), mean.item(-1), max(deviation.item(-1), 0.5)
                )
