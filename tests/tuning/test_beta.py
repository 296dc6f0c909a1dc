"""Left out, β is 1/L."""

import numpy as np
import pytest

from tests.support.paths import A, L, Opaque, frames_along, gaps, run, wave
from tvopt_stream import Box, LeastSquares, Quadratic, Tracker

PATH = wave(np.arange(120))


def beta_of_last_step(frames, method="gd", **settings):
    before, last = run(frames, method, **settings)[-2:]
    return np.linalg.norm(last.corrected - before.x) / last.grad_norm


@pytest.mark.parametrize("x_unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("a_unit", [1e-6, 1, 1e6])
def test_beta_is_one_over_the_largest_curvature_in_any_units(a_unit, x_unit):
    frames = frames_along(x_unit * PATH[:30], matrix=a_unit * A)
    assert beta_of_last_step(frames) * L * a_unit**2 == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("method", ["u-fopc", "agt", "extrapolation"])
def test_other_methods_get_the_same_beta(method):
    assert beta_of_last_step(frames_along(PATH, 0.1), method) * L == pytest.approx(1, rel=1e-4)


def test_a_given_beta_is_used_exactly_while_zeta_is_tuned():
    assert beta_of_last_step(frames_along(PATH[:4]), "foa-min", beta=0.01) == pytest.approx(0.01)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_beta_follows_a_change_of_units_without_a_step_uphill(factor):
    frames = frames_along(PATH[:60]) + frames_along(PATH[60:], matrix=factor * A)
    for frame, step in zip(frames, run(frames, "gd"), strict=True):
        assert frame.value(step.corrected) <= step.loss
    assert beta_of_last_step(frames) * L * factor**2 == pytest.approx(1, rel=1e-4)


def test_a_direction_that_suddenly_stiffens_is_noticed():
    before, after = np.diag([3.0, 1, 1, 1]), np.diag([3.0, 1, 1, 300])
    frames = frames_along(PATH[:60], matrix=before) + frames_along(PATH[60:], matrix=after)
    steps = run(frames, "gd")
    assert np.abs(np.array([step.x for step in steps]) - PATH)[50:].max() < 10
    assert beta_of_last_step(frames) * 300**2 == pytest.approx(1, rel=1e-4)


def test_one_random_row_a_frame_converges():
    rows, optimum = np.random.default_rng(0).standard_normal((400, 1, 20)), np.arange(20.0)
    steps = run([LeastSquares(row, row @ optimum) for row in rows], "gd")
    assert np.linalg.norm(steps[-1].x - optimum) < 0.02 * np.linalg.norm(optimum)


def test_a_still_problem_leaves_beta_ready_for_a_jump():
    path = np.repeat([[1.0, 2, 3, 4], [5, 6, 7, 8]], [200, 3], axis=0)
    steps = run(frames_along(path, matrix=2 * np.eye(4)), "gd")
    assert gaps(steps, path)[200] < 1e-12


def test_a_linear_objective_reaches_its_vertex_and_follows_it():
    tracker = Tracker("gd", constraint=Box(-1, 1))
    for slope in ([1e-3, -2e-3], [-1e3, 2e3]):
        steps = [tracker.step(Quadratic(np.zeros((2, 2)), slope)) for _ in range(600)]
        assert steps[20].x.tolist() == steps[-1].x.tolist() == (-np.sign(slope)).tolist()


def test_probes_stay_in_the_set():
    class Entropy:
        dimension = 2

        def value(self, x):
            assert (x > 0).all()
            return x @ np.log(x) + x @ [3, 1]

        def gradient(self, x):
            assert (x > 0).all()
            return np.log(x) + 1 + [3, 1]

    steps = run([Entropy()] * 150, "foa-min", constraint=Box(1e-3, 5), x0=4)
    assert steps[-1].x == pytest.approx(np.exp([-4, -2]), rel=1e-4)


def test_steady_curvature_costs_few_extra_gradients():
    frames = [Opaque(frame) for frame in frames_along(wave(np.arange(300)))]
    run(frames, "gd")
    assert sum(frame.gradients for frame in frames[100:]) < 1.2 * 200
