"""A set that comes with the frame."""

from dataclasses import astuple

import numpy as np
import pytest

from tvopt_stream import Box, LeastSquares, ProblemError, Tracker
from tvopt_stream.codec import pack, unpack
from tvopt_stream.optim.registry import CORRECTORS, METHODS

IDENTITY = np.eye(3)


class Plane:
    """Σx = total. It offers only a projection, of one point."""

    def __init__(self, total):
        self.total = total

    def project(self, x):
        assert x.ndim == 1
        return x + (self.total - x.sum()) / len(x)


def target(k):
    return 2 * np.sin(k / 15 + np.arange(3))


def box(k):
    centre = np.cos(k / 4 + np.arange(3)) + 5 * (k % 17 == 9)
    return Box(centre - 0.7, centre + 0.7)


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("method", METHODS)
def test_points_lie_in_the_frames_set_and_the_loss_is_the_last_predictions(method, corrector):
    own = Box(-0.5, 0.5)
    settings = {"corrector": corrector, "constraint": own, "period": 1}
    tracker = Tracker(method, **settings)
    for k in range(40):
        frame, given = LeastSquares(IDENTITY, target(k)), None if k % 7 == 5 else box(k)
        before, twin = tracker.x, Tracker(method, **settings)
        assert twin.restore(unpack(pack(tracker.state())))
        step = tracker.step(frame, constraint=given)
        assert (given or own).contains(step.x) and (given or own).contains(step.corrected)
        if k:
            assert step.loss == pytest.approx(0.5 * np.square(before - target(k)).sum())
        assert pack(astuple(twin.step(frame, constraint=given))) == pack(astuple(step))


@pytest.mark.parametrize("method", METHODS)
def test_a_projection_is_all_that_a_set_needs(method):
    tracker = Tracker(method, period=1)
    for k in range(60):
        plane = Plane(k / 10)
        step = tracker.step(LeastSquares(IDENTITY, target(k)), constraint=plane)
        assert [step.x.sum(), step.corrected.sum()] == pytest.approx([k / 10] * 2)
    assert step.corrected == pytest.approx(plane.project(target(k)), abs=1e-3)


def test_an_l1_term_is_exact_on_a_users_set():
    # With x₁ + x₂ = 1, ½‖x − (3, 0)‖² + ½‖x‖₁ has the slope 2x₁ − 3 beyond x₁ = 1.
    tracker = Tracker("gd", beta=1, l1=0.5, constraint=Plane(1))
    assert tracker.step(LeastSquares(np.eye(2), [3, 0])).x == pytest.approx([1.5, -0.5])


def test_a_set_that_cannot_be_used_changes_nothing():
    frame = LeastSquares(IDENTITY, target(0))
    tracker = Tracker(corrector="frank-wolfe", constraint=Box(-1, 1))
    tracker.step(frame)
    before = pack(tracker.state())
    with pytest.raises(ProblemError, match="3 unknowns"):
        tracker.step(frame, constraint=Box([0, 0], 1))
    with pytest.raises(ValueError, match="more of a set than its projection"):
        tracker.step(frame, constraint=Plane(1))
    with pytest.raises(ValueError, match="must be a set"):
        tracker.step(frame, constraint=[0, 1])
    assert pack(tracker.state()) == before
