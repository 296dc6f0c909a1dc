"""Smoothed extrapolation: Kalman filters over the frames' solutions, as rows of one array.

A filter of order p takes the p-th difference of the path for white noise of variance
memory^(−2p), and a solution for the path plus noise of variance 1. It follows a polynomial of
degree p − 1 exactly and averages over about `memory` frames. At memory 0 it is plain
extrapolation. Its state is the level and its backward differences, at a spacing of one unit of
time, so Newton's backward formula carries it over any interval.

>>> filters = Filters([FilterSpec(order=1, memory=0), FilterSpec(order=2, memory=0)])
>>> bank = filters.start(np.array([1.0]))
>>> bank = filters.update(filters.advance(bank, 1.0), np.array([3.0]))
>>> filters.forecast(bank, 2.0).round(3)
array([[3.],
       [7.]])
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array, norm
from tvopt_stream.optim.covariance import definite

UNKNOWN = 1e12
"""The variance of a level not yet seen. Each difference has a thirtieth of the one before, so
that the first few solutions are explained by the lowest order that can."""
UNSMOOTHED = 1e5
"""The variance of the p-th difference at memory 0."""
BRIEFEST = 0.01
"""Frames closer together than this, tied ones included, may still differ as if they were not."""


class FilterSpec(NamedTuple):
    order: int
    memory: int
    by_tick: bool = False
    """Takes the frames to be evenly spaced: for time stamps that are coarse or tell of arrival."""

    @property
    def name(self) -> str:
        return f"extrapolation-{self.order}/{self.memory}" + "/ticks" * self.by_tick

    @property
    def wander(self) -> float:
        """The variance of the path's p-th difference."""
        return float(self.memory) ** (-2 * self.order) if self.memory else UNSMOOTHED


class Bank(NamedTuple):
    paths: Array
    """[filter, difference, entry of x]"""
    covariances: Array
    """[filter, difference, difference]; all entries of x share them."""


class Transition(NamedTuple):
    """What carries each filter over one interval."""

    shift: Array
    transposed: Array
    first_row: Array
    wander: Array


class Filters:
    """A bank of filters. Intervals are in the caller's unit of time: about one period."""

    def __init__(self, specs: Sequence[FilterSpec]) -> None:
        self._depth = depth = max(spec.order for spec in specs)
        # Where each entry of a shift, and each filter's span of time, lies in `_motion_over`.
        by_tick = np.array([spec.by_tick for spec in specs])[:, None, None]
        lags = np.arange(depth) - np.arange(depth)[:, None]
        self._places = np.where(lags >= 0, lags + depth * by_tick, 2 * depth)
        self._spans = 2 * depth + 1 + by_tick
        orders, differences = np.array([spec.order for spec in specs]), np.arange(depth)
        variances = UNKNOWN * 0.03**differences * (differences < orders[:, None])
        self._unknown = variances[:, :, None] * np.eye(depth)
        self._wander = np.zeros_like(self._unknown)
        self._wander[range(len(specs)), orders - 1, orders - 1] = [spec.wander for spec in specs]
        self._specs = specs
        self.motion = lru_cache(maxsize=3)(self._motion_over)

    def start(self, solution: Array) -> Bank:
        return self.update(Bank(self._at_rest(solution), self._unknown), solution)

    def advance(self, bank: Bank, interval: float, is_steady: bool = False) -> Bank:
        """A bank that `is_steady` keeps its covariances, here and in `update`."""
        shift, transposed, _, wander = self.motion(interval)
        if is_steady:
            return Bank(shift @ bank.paths, bank.covariances)
        covariances = definite(shift @ (bank.covariances + wander) @ transposed)
        return Bank(shift @ bank.paths, covariances)

    def update(self, bank: Bank, solution: Array, is_steady: bool = False) -> Bank:
        """The first column of the new covariances holds the gains that were used."""
        paths, before = bank
        if is_steady:
            return Bank(paths + before[:, :, :1] @ (solution - paths[:, :1]), before)
        gains = before[:, :, :1] / (before[:, :1, :1] + 1.0)
        # Joseph's form, since the variances span thirty decades and must stay positive. Each of
        # its two products with I − g·e₀ᵀ is a change of rank one.
        covariances = before - gains @ before[:, :1]
        covariances += (gains - covariances[:, :, :1]) @ gains.transpose(0, 2, 1)
        return Bank(paths + gains @ (solution - paths[:, :1]), covariances)

    def forecast(self, bank: Bank, interval: float) -> Array:
        """Each filter's point `interval` ahead, one a row."""
        points: Array = (self.motion(interval).first_row @ bank.paths)[:, 0]
        return points

    def move(self, paths: Array, row: int, interval: float) -> Array:
        """How far one filter expects the path to go in `interval`."""
        move: Array = self.motion(interval).shift[row, 0, 1:].dot(paths[row, 1:])
        return move

    def adopted(self, bank: Bank, donors: Sequence[FilterSpec]) -> Bank:
        """Each filter goes on from its row of `bank`, which its donor has learnt."""
        paths = np.zeros((len(donors), self._depth, bank.paths.shape[2]))
        covariances = np.zeros_like(self._unknown)
        for row, (spec, donor) in enumerate(zip(self._specs, donors, strict=True)):
            known = min(spec.order, donor.order)
            paths[row, :known] = bank.paths[row, :known]
            covariances[row, :known, :known] = bank.covariances[row, :known, :known]
            for order in range(known, spec.order):
                covariances[row, order, order] = donor._replace(order=order).wander
        return Bank(paths, covariances)

    def after_jump(self, bank: Bank) -> Bank:
        """The bank that takes its next level afresh, and keeps its motion."""
        covariances = bank.covariances.copy()
        covariances[:, 0, 1:] = covariances[:, 1:, 0] = 0.0
        covariances[:, 0, 0] = UNKNOWN
        return Bank(bank.paths, covariances)

    def without_strays(self, bank: Bank, solution: Array, reach: float) -> Bank:
        """The bank in which each filter further than `reach` from `solution` knows nothing."""
        misses = bank.paths[:, 0] - solution
        if norm(misses.ravel()) < reach:
            return bank
        strays = np.abs(misses).max(axis=1)[:, None, None] > reach
        paths = np.where(strays, self._at_rest(solution), bank.paths)
        return Bank(paths, np.where(strays, self._unknown, bank.covariances))

    def _at_rest(self, solution: Array) -> Array:
        paths = np.zeros((len(self._specs), self._depth, len(solution)))
        paths[:, 0] = solution
        return paths

    def _motion_over(self, interval: float) -> Transition:
        terms = [1.0]
        for index in range(1, self._depth):
            terms.append(terms[-1] * (interval + index - 1) / index)
        both = np.array([*terms, *[1.0] * self._depth, 0.0, max(interval, BRIEFEST), 1.0])
        shift = both.take(self._places)
        wander = self._wander * both.take(self._spans)
        return Transition(shift, shift.transpose(0, 2, 1).copy(), shift[:, :1], wander)
