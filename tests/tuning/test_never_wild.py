"""Whatever the timing, `auto` publishes no point far from where the solutions have been."""

import numpy as np
import pytest

from tests.support.models import Key
from tests.support.paths import Opaque
from tvopt_stream import Box, LeastSquares, Localization, Quadratic, Tracker
from tvopt_stream.optim.ranging.problem import Ranging

FRAMES = 260
ANCHORS = np.array([[-15.0, -15], [15, -15], [15, 15], [-15, 15]])
GAINS = np.array([[1.0, 0.5], [0, 2]])
BOUND = 2.5
"""Times the extent of the solutions so far."""


def irregular_times(random):
    """Runs of regular frames, between bursts, ties, jitter and gaps."""
    runs = [
        lambda: np.ones(random.integers(10, 90)),
        lambda: np.full(random.integers(1, 12), 10 ** random.uniform(-4, -1)),
        lambda: np.zeros(random.integers(1, 6)),
        lambda: random.exponential(1, 15),
        lambda: np.tile([0.01, 0.01, 0.01, 3.97], 6),
        lambda: [10 ** random.uniform(0.5, 2.5)],
    ]
    return np.concatenate([runs[i]() for i in random.integers(6, size=99)])[:FRAMES].cumsum()


def solutions(random, times):
    """A path within ±10 with some noise, held values and outliers."""
    path = 8 * np.sin(
        np.outer(times, 10 ** random.uniform(-2.5, -0.7, 2)) + random.uniform(0, 6, 2)
    )
    path += random.choice([0, 1e-6, 1e-3, 0.1]) * random.standard_normal(path.shape)
    for start in random.integers(FRAMES, size=random.integers(4)):
        path[start : start + random.integers(2, 30)] = path[start]
    wild = random.integers(FRAMES, size=random.integers(5))
    path[wild] = random.uniform(-10, 10, (len(wild), 2))
    return path


def ranges_to(x):
    return np.linalg.norm(ANCHORS - x, axis=1)


PROBLEMS = {
    "least squares": (lambda x: LeastSquares(GAINS, GAINS @ x), {}),
    "half-open box": (lambda x: Quadratic(np.eye(2), -x), {"constraint": Box(lower=-5)}),
    "no Hessian": (lambda x: Opaque(LeastSquares(GAINS, GAINS @ x)), {"l1": 0.01}),
    "ranges, raced": (lambda x: Localization(ANCHORS, ranges_to(x)), {}),
    "ranges": (lambda x: Ranging(ANCHORS, ranges_to(x)), {}),
}


def excursion(name, seed):
    """The furthest that a published point lies from its frame's solution, over that extent."""
    random, (problem, settings) = np.random.default_rng(seed), PROBLEMS[name]
    times = irregular_times(random)
    path = solutions(random, times)
    tracker = Tracker("auto", period=random.choice([None, 1.0]), **settings)
    steps = [tracker.step(problem(x), t) for x, t in zip(path, times, strict=True)]
    extents = np.linalg.norm(np.maximum.accumulate(path) - np.minimum.accumulate(path), axis=1)
    path = settings.get("constraint", Box()).project(path)
    points = np.array([[step.x, step.corrected] for step in steps])
    # The tracker starts at 0, and may be on its way from there.
    return (np.linalg.norm(points - path[:, None], axis=2).max(axis=1) / (extents + 1)).max()


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_point_is_far_from_the_solutions(name):
    assert max(excursion(name, seed) for seed in range(8)) < BOUND


@pytest.mark.parametrize("seed", range(3))
def test_nor_is_a_predicted_rating(seed):
    random = np.random.default_rng(seed)
    key = Key({"kind": "factorization", "rank": 2, "window": 50}, tracker={"method": "auto"})
    for key.t in irregular_times(random)[:80].tolist():
        ratings = random.integers(1, 6, (3, 3)).tolist()
        answer = key.tick(ratings=ratings, predict=[rating[:2] for rating in ratings])
        assert np.abs(answer["x"]).max() < 20
        assert all(0 <= rating <= 6 for rating in answer["predicted_ratings"])
