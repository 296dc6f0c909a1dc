"""Least squares whose optimum follows a given path, for tests of self-tuning."""

import numpy as np

from tvopt_stream import LeastSquares, Tracker

_random = np.random.default_rng(3)
A = np.geomspace(1, 3, 4)[:, None] * np.linalg.qr(_random.standard_normal((4, 4)))[0]
L = 9.0


def wave(ticks):
    """A smooth path, one row for each of `ticks`."""
    return 10 * np.sin(np.outer(ticks, [0.004, 0.005, 0.007, 0.009]) + np.arange(4))


def frames_along(path, noise=0.0, matrix=A):
    errors = noise * np.random.default_rng(0).standard_normal((len(path), len(matrix)))
    return [LeastSquares(matrix, b) for b in path @ matrix.T + errors]


def run(frames, method, times=None, **settings):
    tracker = Tracker(method, **{"period": 1.0, **settings})
    times = range(len(frames)) if times is None else times
    return [tracker.step(frame, t) for frame, t in zip(frames, times, strict=True)]


def gaps(steps, path, matrix=A):
    """Entry k is the gap, free of noise, of the prediction made on frame k."""
    misses = np.array([step.x for step in steps[:-1]]) - path[1:]
    return 0.5 * np.square(misses @ matrix.T).sum(axis=1)


def gaps_along(path, method, noise=0.0, times=None, **settings):
    return gaps(run(frames_along(path, noise), method, times, **settings), path)


class Opaque:
    """A problem as a user would write it, with no Hessian, plus a constant. It counts calls."""

    def __init__(self, problem, constant=0.0):
        self.problem, self.constant, self.dimension = problem, constant, problem.dimension
        self.gradients = 0

    def value(self, x):
        return self.problem.value(x) + self.constant

    def gradient(self, x):
        self.gradients += 1
        return self.problem.gradient(x)
