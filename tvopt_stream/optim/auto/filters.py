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

from tvopt_stream.optim.arrays import Array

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


class Bank(NamedTuple):
    paths: Array
    """[filter, difference, entry of x]"""
    covariances: Array
    """[filter, difference, difference]; all entries of x share them."""


class Filters:
    """Intervals are in the caller's unit of time, which should be about one period."""

    def __init__(self, shapes: Sequence[FilterSpec]) -> None:
        self.names = [shape.name for shape in shapes]
        self._depth = depth = max(shape.order for shape in shapes)
        self._by_tick = np.array([shape.by_tick for shape in shapes])[:, None, None]
        self._identity = np.eye(depth)
        self._unknown = np.zeros((len(shapes), depth, depth))
        self._wander = np.zeros_like(self._unknown)
        for row, (order, memory, _) in enumerate(shapes):
            self._unknown[row, :order, :order] = np.diag(UNKNOWN * 0.03 ** np.arange(order))
            self._wander[row, order - 1, order - 1] = (
                float(memory) ** (-2 * order) if memory else UNSMOOTHED
            )
        self._motion = lru_cache(maxsize=8)(self._motion_over)

    def start(self, solution: Array) -> Bank:
        return self.update(Bank(self._at_rest(solution), self._unknown), solution)

    def advance(self, bank: Bank, interval: float) -> Bank:
        shift, wander = self._motion(interval)
        covariances = shift @ (bank.covariances + wander) @ shift.transpose(0, 2, 1)
        return Bank(shift @ bank.paths, covariances)

    def update(self, bank: Bank, solution: Array) -> Bank:
        paths, covariances = bank
        gains = covariances[:, :, :1] / (covariances[:, :1, :1] + 1)
        # Joseph's form, since the variances span thirty decades and must stay positive.
        kept = self._identity - gains * self._identity[0]
        covariances = kept @ covariances @ kept.transpose(0, 2, 1)
        covariances += gains * gains.transpose(0, 2, 1)
        return Bank(paths + gains * (solution - paths[:, :1]), covariances)

    def forecast(self, bank: Bank, interval: float) -> Array:
        """Each filter's point `interval` ahead, one a row."""
        points: Array = (self._motion(interval)[0][:, :1] @ bank.paths)[:, 0]
        return points

    def after_jump(self, bank: Bank) -> Bank:
        """The bank that takes its next level afresh, and keeps its motion."""
        covariances = bank.covariances.copy()
        covariances[:, 0, 1:] = covariances[:, 1:, 0] = 0.0
        covariances[:, 0, 0] = UNKNOWN
        return Bank(bank.paths, covariances)

    def without_strays(self, bank: Bank, solution: Array, reach: float) -> Bank:
        """The bank in which each filter further than `reach` from `solution` knows nothing."""
        strays = np.abs(bank.paths[:, 0] - solution).max(axis=1)[:, None, None] > reach
        if not strays.any():
            return bank
        paths = np.where(strays, self._at_rest(solution), bank.paths)
        return Bank(paths, np.where(strays, self._unknown, bank.covariances))

    def _at_rest(self, solution: Array) -> Array:
        paths = np.zeros((len(self.names), self._depth, len(solution)))
        paths[:, 0] = solution
        return paths

    def _motion_over(self, interval: float) -> tuple[Array, Array]:
        shift = np.where(self._by_tick, self._shift(1.0), self._shift(interval))
        return shift, self._wander * np.where(self._by_tick, 1.0, max(interval, BRIEFEST))

    def _shift(self, interval: float) -> Array:
        terms = [1.0]
        for index in range(1, self._depth):
            terms.append(terms[-1] * (interval + index - 1) / index)
        return np.array([[0.0] * row + terms[: self._depth - row] for row in range(self._depth)])
