"""A bank of Kalman filters that learn how a field answers its inputs over time.

In each filter, or lane,

    reading = coefficients @ lags(inputs, delayed by the lane's dead time) + level + noise,

where `lags` are first-order lags with fixed time constants, and `level` follows a damped slope.
So every response is stable and linear in the inputs, and `level` takes up any offset. Variances
are in units of the noise's, which is estimated, so the field's unit does not matter. Lanes are
weighted by their likelihood. Time is counted in periods, and inputs in shares of their range.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.optim.arrays import Array

TIME_CONSTANTS = np.array([1, 2.5, 6, 15, 40, 100, 400])
"""A factor of 2.5 apart: a sum of two neighbours is close to any lag between them."""
DEAD_TIMES = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 22, 25, 0])
"""One for each group of lanes. The lags make up for a dead time that lies between two of these.
The last group, the early lanes, takes the inputs as they were sent, in case their reports are late.
"""
LIKELIER = (1, 2, 3)
"""These dead times are twice as likely at first as any other group."""
USUAL_DEAD_TIME = 4
"""Under probes, each so many periods more make a dead time e times less likely at first. Otherwise
the longest lead while little is known, since they have had the least to explain."""
DISTURBANCES = ((0.03, 1e-4), (0.03, 0.01), (0.05, 0.2), (3, 10))
"""The variance that each period adds to the level and to its slope, from calm to restless."""
PRIORS = (1e2, 1e4, 1e6)
"""The variance of a coefficient at first: an input's range moves the field by about 10 to 1,000
times its noise."""
SHARED_PRIOR = 1e4
"""The same for disturbances and the field's first motion, under probes. All lanes share it, so
that those which expect a clear answer lose no likelihood there. In a controller's history that
loss is wanted: the inputs follow the disturbances, which looks like an answer."""
AGREEMENT = 0.5
"""The correlation of a variable's coefficients at first, under probes. Most plants answer a step in
one direction, and expecting that shows a faint answer sooner."""
USUAL_PLAN = 30
"""A lag that is slower than this is scaled up, so that an integrator is as likely as any plant."""
WANDER = 1e-6
"""The share of its prior variance that a coefficient gains each period."""
DAMPING = 0.9
"""A disturbance that has a slope goes on for about ten periods."""
FADING = 0.99
"""The likelihoods and the noise are those of about the last hundred readings."""
AT_REST = 0.01
"""Inputs that stay within this share of their range show nothing of the response. So the weights of
dead times and priors are then held, or a summer without heating would erase them."""
SURPRISE = 4.0
"""An error of over this many standard deviations is taken for a disturbance, not a new response."""
GAIN_DOUBT = 0.5
"""After such an error, the lanes of the middle prior add this share of each proven gain to its
standard deviation. So they can follow a gain that changes, even in its sign."""
LARGEST_MISS = 5.0
"""The gain is doubted only if the error is under this many times the input's expected effect in
that period. A larger error is a load or a spike."""
DOUBT_PENALTY = 10.0
"""Added to a lane's `logs` for each doubt, since gains change far less often than loads."""
FIRST_READINGS = 10
"""Before so many, the noise is too little known to call an error a surprise."""
LARGEST_SURPRISE = 1e6
"""In variances of the noise, which is 0 after a field that was exactly constant."""
JUDGED_AT = (3, 8, 16, 30)
"""Periods after a step. A fast plant is best told from its disturbances early, a slow one late."""

_TINY = 1e-300
_LAGS = len(TIME_CONSTANTS)
_POLES = np.exp(-1 / TIME_CONSTANTS)
_SIZES = np.maximum(1, TIME_CONSTANTS / USUAL_PLAN)
_GROUP, _LEVEL_VARIANCE, _SLOPE_VARIANCE, _PRIOR = np.array(
    [
        (group, *added, prior)
        for group, added, prior in product(range(len(DEAD_TIMES)), DISTURBANCES, PRIORS)
    ]
).T
_GROUP = _GROUP.astype(int)
"""By lane, the index of its dead time."""
_HISTORY = DEAD_TIMES.max() + 1
_SEEN = np.append(DEAD_TIMES[:-1], _HISTORY)
"""By group, its row of the lags."""
_LOG_PRIOR = np.log(2) * np.isin(DEAD_TIMES[_GROUP], LIKELIER)
_FEWER_DEAD_TIMES = np.array([0, 1, 2, 3, 5, 8, 12, 16, 20, 25])
"""The dead times of older stored state."""
_GUESS_PENALTY = 10
"""Added to the `logs` of a lane that is copied from such state, for each period that it is off."""
_LEVEL, _SLOPE = -2, -1


class Innovations(NamedTuple):
    """By lane: a reading's forecast error, its variance, and its covariance with the state."""

    errors: Array
    variances: Array
    cross: Array


class ResponseLanes(NamedTuple):
    """The bank's memory. Each method returns a new one. The lane is the last axis, which is the
    quickest for numpy.

    One more input follows the caller's. It is always 1, and so explains how the field was still
    moving when the readings began.
    """

    lags: Array
    """[periods ago, input, time constant], and in one more row those of the early lanes."""
    states: Array
    """[entry, lane]: the coefficients by input and time constant, then the level and its slope."""
    covariances: Array
    doubts: Array
    """By lane, the variance of the field's true value now."""
    squares: Array
    """By lane, the fading sum of its squared errors, each over the variance that it expected."""
    logs: Array
    """By lane, the fading sum of the logarithms of those variances."""
    readings: float
    """The fading count of those."""
    is_probed: bool

    @classmethod
    def start(cls, inputs: int, reading: float, probes: Array) -> "ResponseLanes":
        """`probes` has the size of each variable's, or 0. The variables are the first inputs."""
        size, zeros = (inputs + 1) * _LAGS + 2, np.zeros(len(_GROUP))
        is_probed = bool(probes.all())
        covariances = np.eye(size)[:, :, None] * _other_prior(is_probed)
        agreeing = (AGREEMENT + (1 - AGREEMENT) * np.eye(_LAGS))[:, :, None]
        for index, probe in enumerate(probes if is_probed else ()):
            # A probe is meant to show. Lanes in which it cannot would explain it away as noise.
            covariances[_own(index), _own(index)] = agreeing * np.maximum(_PRIOR, probe**-2)
        lags = np.zeros((_HISTORY + 1, inputs + 1, _LAGS))
        empty = cls(lags, np.tile(zeros, (size, 1)), covariances, zeros, zeros, zeros, 0, is_probed)
        return empty.resumed(np.zeros(inputs), reading)

    @classmethod
    def restored(cls, stored: Sequence[Any]) -> "ResponseLanes":
        """The bank from its stored form. A dead time that this lacks is copied from the nearest."""
        bank = cls(*stored)
        if len(bank.logs) == len(_GROUP):
            return bank
        distances = np.abs(DEAD_TIMES[_GROUP, None] - _FEWER_DEAD_TIMES)
        group_size = len(DISTURBANCES) * len(PRIORS)
        lanes = group_size * distances.argmin(axis=1) + np.arange(len(_GROUP)) % group_size
        return bank._replace(
            lags=np.concatenate([bank.lags, bank.lags[:1]]),
            states=bank.states.take(lanes, axis=-1),
            covariances=bank.covariances.take(lanes, axis=-1),
            doubts=bank.doubts[lanes],
            squares=bank.squares[lanes],
            logs=bank.logs[lanes] + _GUESS_PENALTY * distances.min(axis=1),
        )

    def resumed(self, inputs: Array, reading: float) -> "ResponseLanes":
        """After a gap: the response is kept, and the plant's present motion is learnt afresh."""
        lags = np.zeros_like(self.lags)
        lags[:, :-1] = inputs[:, None] * _SIZES
        _, states, covariances, *_ = self.without(len(inputs))
        seen = lags[0].ravel()
        states[_LEVEL], states[_SLOPE] = reading - seen @ states[:_LEVEL], 0.0
        covariances[_LEVEL:] = covariances[:, _LEVEL:] = 0.0
        # The level is whatever the coefficients leave of the reading, so it shares their errors.
        shared = seen @ covariances[:_LEVEL, :_LEVEL]
        covariances[_LEVEL, :_LEVEL] = covariances[:_LEVEL, _LEVEL] = -shared
        covariances[_LEVEL, _LEVEL] = seen @ shared + PRIORS[0]
        covariances[_SLOPE, _SLOPE] = _SLOPE_VARIANCE / (1 - DAMPING**2)  # as in the long run
        doubts = np.ones(len(_GROUP))
        return self._replace(lags=lags, states=states, covariances=covariances, doubts=doubts)

    def without(self, index: int) -> "ResponseLanes":
        """The bank that knows nothing of one input. Its effect so far passes to the level."""
        own, seen = _own(index), self._rows()[_own(index)]
        lags, states, covariances = self.lags.copy(), self.states.copy(), self.covariances.copy()
        for moved in (states, covariances, covariances.swapaxes(0, 1)):
            moved[_LEVEL] += np.einsum("il,i...l->...l", seen, moved[own])
            moved[own] = 0.0
        lags[:, index] = 0.0
        covariances[own, own] = np.eye(_LAGS)[:, :, None] * _other_prior(self.is_probed)
        return self._replace(lags=lags, states=states, covariances=covariances)

    def advanced(self, inputs: Array, sent: Array) -> "ResponseLanes":
        """One period later, in which `inputs` were reported and `sent` may have acted."""
        both = np.column_stack([[inputs, sent], np.ones(2)])[:, :, None]
        newest, early = _POLES * self.lags[[0, -1]] + (1 - _POLES) * _SIZES * both
        states, covariances = self.states.copy(), self.covariances.copy()
        for moved in (states, covariances, covariances.swapaxes(0, 1)):
            moved[_LEVEL] += moved[_SLOPE]
            moved[_SLOPE] *= DAMPING
        variances = np.einsum("iil->il", covariances)  # a view
        variances[:_LEVEL] += WANDER * _PRIOR * (variances[:_LEVEL] < _PRIOR)
        variances[_LEVEL] += _LEVEL_VARIANCE
        variances[_SLOPE] += _SLOPE_VARIANCE
        lags = np.concatenate([[newest], self.lags[:-2], [early]])
        return self._replace(lags=lags, states=states, covariances=covariances)

    def innovations(self, reading: float) -> Innovations:
        rows = self._rows()
        cross = np.einsum("ijl,jl->il", self.covariances[:, :_LEVEL], rows)
        cross += self.covariances[:, _LEVEL]
        variances = (cross[:_LEVEL] * rows).sum(axis=0) + cross[_LEVEL] + 1
        errors = reading - (self.states[:_LEVEL] * rows).sum(axis=0) - self.states[_LEVEL]
        return Innovations(errors, variances, cross)

    def updated(self, innovations: Innovations, proven: list[int]) -> "ResponseLanes":
        """`proven` are the inputs whose response is well known."""
        errors, variances, cross = innovations
        jumps = np.zeros(len(errors))
        if self.readings > FIRST_READINGS:
            usual = SURPRISE**2 * self.squares / self.readings + _TINY
            excess = np.minimum(errors**2, usual * (variances + LARGEST_SURPRISE)) / usual
            jumps = np.maximum(excess - variances, 0.0) / 2
        penalty = SURPRISE * np.log1p(jumps / variances)  # or a lane could call every error a jump
        cross, variances = cross.copy(), variances + jumps
        cross[_LEVEL] += jumps
        halves = cross / np.sqrt(variances)  # so that the covariances stay symmetric
        covariances = np.einsum("il,jl->ijl", halves, -halves)
        covariances += self.covariances
        covariances[_LEVEL, _LEVEL] += jumps
        covariances[_SLOPE, _SLOPE] += jumps / 4
        is_doubting = (jumps > 0) & np.equal(_PRIOR, PRIORS[1])
        for index in proven if is_doubting.any() else ():
            change = self._gain_change(index, errors) * is_doubting
            covariances += change[:, None] * change
            penalty += DOUBT_PENALTY * change.any(axis=0)
        after = self._replace(
            states=self.states + cross * (errors / variances),
            covariances=covariances,
            doubts=1 - 1 / variances,
            squares=FADING * self.squares + errors**2 / variances,
            logs=FADING * self.logs + np.log(variances) + penalty,
            readings=FADING * self.readings + 1,
        )
        if not (proven and self.at_rest()[proven].all()):
            return after
        return after._replace(logs=after.logs + 2 * np.log(after._beliefs() / self._beliefs()))

    def at_rest(self) -> Mask:
        """By input, whether it has lately stayed within `AT_REST`."""
        return np.asarray(np.ptp(self.lags[:, :, 1], axis=0) <= AT_REST)

    def surprise(self, innovations: Innovations) -> float:
        """How far a reading is from its forecast, in standard deviations; 0 for the first."""
        if not self.readings:
            return 0.0
        errors, variances, _ = innovations
        deviations = np.sqrt(np.abs(variances) * self._noise() + _TINY)
        return float(np.abs(errors / deviations) @ self.weights())

    def weights(self) -> Array:
        likelihoods = _LOG_PRIOR - 0.5 * (self.logs + self.readings * np.log(self.squares + _TINY))
        if self.is_probed:
            likelihoods -= DEAD_TIMES[_GROUP] / USUAL_DEAD_TIME
        weights: Array = np.exp(likelihoods - likelihoods.max())
        weights /= weights.sum()
        return weights

    def forecast(self, steps: int) -> tuple[Array, Array, Array]:
        """The next readings if every input is 0 from now, and by [period, input] what is added
        to them by inputs of 1 from now on. Last, the early lanes' part of that."""
        weighted = (self.weights() * self.states).reshape(len(self.states), len(DEAD_TIMES), -1)
        by_group = weighted.sum(axis=2)
        level, slope = by_group[_LEVEL:].sum(axis=1)
        ahead = np.arange(1, steps + 1)
        decays = _POLES ** ahead[:, None, None]
        course = np.concatenate([self.lags[-2::-1], decays * self.lags[0]])
        effects = course.reshape(len(course), -1) @ by_group[:_LEVEL]
        delayed = effects[_HISTORY - 1 + ahead[:, None] - DEAD_TIMES, range(len(DEAD_TIMES))]
        delayed[:, -1] = (decays * self.lags[-1]).reshape(steps, -1) @ by_group[:_LEVEL, -1]
        coefficients = by_group[:_LEVEL].reshape(self.lags.shape[1], _LAGS, -1)
        step = _step_lags(steps).reshape(steps, -1) @ coefficients.reshape(len(coefficients), -1).T
        early = _step_lags(steps)[:, :, -1] @ coefficients[:-1, :, -1].T
        drift = level + slope * (1 - DAMPING**ahead) / (1 - DAMPING)
        return drift + delayed.sum(axis=1) + step[:, -1], step[:, :-1], early

    def certainty(self, index: int, steps: int) -> float:
        """The size of an input's step response in standard deviations, at the time within so many
        periods when that is largest."""
        own, (lags, products) = _own(index), _judged_lags(steps)
        moves = np.einsum("til,il->tl", lags, self.states[own])
        variances = np.abs(np.einsum("tijl,ijl->tl", products, self.covariances[own, own]))
        deviations = np.sqrt(variances * self._noise() + _TINY)
        return float(np.abs(moves / deviations @ self.weights()).max())

    def dead_time(self, delay: int = 0) -> int:
        """Of the likeliest lanes, in periods. `delay` is that of the reports."""
        weights = np.bincount(_GROUP, self.weights())
        return int(np.bincount(np.append(DEAD_TIMES[:-1] + delay, 0), weights).argmax())

    def effect(self, earlier_lags: Array) -> float:
        """How far the inputs have moved the field since the bank had those `lags`."""
        moved = self._replace(lags=self.lags - earlier_lags)._rows()
        return float((self.states[:_LEVEL] * moved).sum(axis=0) @ self.weights())

    def deviation(self) -> float:
        """Of the error in the next reading's forecast, without the sensor's noise."""
        variances = self.doubts + self.covariances[_SLOPE, _SLOPE] + _LEVEL_VARIANCE
        return float(np.sqrt(self.weights() @ (np.abs(variances) * self._noise())))

    def _beliefs(self) -> Array:
        """By lane, the weight of all that share its dead time and its prior."""
        weights = self.weights().reshape(len(DEAD_TIMES), len(DISTURBANCES), len(PRIORS))
        return np.repeat(weights.sum(axis=1) + 1e-30, len(DISTURBANCES), axis=0).ravel()

    def _gain_change(self, index: int, errors: Array) -> Array:
        """The change of the states, in units of the noise, that raises a gain by `GAIN_DOUBT`.

        It is 0 in lanes where no gain explains the error, or where its sign is in doubt already.
        """
        own, step = _own(index), _step_lags(USUAL_PLAN)[-1, :, 0]
        change = np.zeros_like(self.states)
        change[own] = self.states[own]
        earlier = self._replace(lags=np.concatenate([self.lags[1:-1], self.lags[[-2, 1]]]))
        now, before = ((change[:_LEVEL] * each._rows()).sum(axis=0) for each in (self, earlier))
        change[_LEVEL] = -now  # the reading stays
        squared_gains = (step @ change[own]) ** 2
        noise = self._noise() + squared_gains / LARGEST_SURPRISE + _TINY
        is_sure = step @ (step @ self.covariances[own, own]) * noise < squared_gains
        explains = np.abs(errors) < LARGEST_MISS * np.abs(now - before)
        return np.asarray(change * (is_sure & explains) * GAIN_DOUBT / np.sqrt(noise))

    def _noise(self) -> Array:
        return self.squares / max(self.readings, 1.0)

    def _rows(self) -> Array:
        """[coefficient, lane]: the lags that each lane sees, after its dead time."""
        seen: Array = self.lags[_SEEN].reshape(len(DEAD_TIMES), -1)
        return np.asarray(seen.T.take(_GROUP, axis=1))


def _own(index: int) -> slice:
    """An input's entries in a state."""
    return slice(index * _LAGS, (index + 1) * _LAGS)


def _other_prior(is_probed: bool) -> Array:
    return np.full(len(_PRIOR), SHARED_PRIOR) if is_probed else _PRIOR


@cache
def _step_lags(steps: int) -> Array:
    """[period, time constant, dead time]: the lags after a step of 1."""
    acting = np.maximum(np.arange(1, steps + 1)[:, None, None] - DEAD_TIMES, 0)
    lags: Array = (1 - _POLES[:, None] ** acting) * _SIZES[:, None]
    return lags


@cache
def _judged_lags(steps: int) -> tuple[Array, Array]:
    """Those at the times `JUDGED_AT` by [time, time constant, lane], and their products."""
    lags = _step_lags(steps)[np.unique(np.minimum(JUDGED_AT, steps)) - 1].take(_GROUP, axis=2)
    return lags, lags[:, :, None] * lags[:, None]
