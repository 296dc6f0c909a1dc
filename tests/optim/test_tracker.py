import math
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tvopt_stream
from tests.support.problems import A, b
from tvopt_stream import Box, L2Ball, LeastSquares, LpBall, ProblemError, Quadratic, Tracker
from tvopt_stream.optim import tracker as module

pytestmark = pytest.mark.filterwarnings("error")


def line(value):
    return LeastSquares([[1.0]], [value])


def gradient(x, t):
    return A.T @ (A @ x - b(t))


def trained(**settings):
    tracker = Tracker(period=0.1, **settings)
    for k in range(5):
        tracker.step(LeastSquares(A, b(k / 10)))
    return tracker


@pytest.mark.parametrize("bound", [np.inf, 0.5])
@pytest.mark.parametrize(("method", "zeta", "steps"), [("gd", 0, 1), ("foa-min", 0.7, 3)])
def test_gd_and_foa_min_are_the_papers(method, zeta, steps, bound):
    constraint = Box(-bound, bound) if bound < np.inf else None
    tracker = Tracker(method, beta=0.05, zeta=zeta, steps=steps, period=0.1, constraint=constraint)
    x = np.zeros(4)
    for t in np.arange(30) / 10:
        step = tracker.step(LeastSquares(A, b(t)), t)
        assert step.loss == pytest.approx(np.sum((A @ x - b(t)) ** 2) / 2, abs=1e-12)
        assert step.grad_norm == pytest.approx(np.linalg.norm(gradient(x, t)), abs=1e-12)
        for _ in range(steps):
            x = np.clip(x - 0.05 * gradient(x, t), -bound, bound)
        np.testing.assert_allclose(step.corrected, x, atol=1e-12)
        g = gradient(x, t)
        x = np.clip(x - zeta * 0.1 * g / np.linalg.norm(g), -bound, bound)
        np.testing.assert_allclose(step.x, x, atol=1e-12)


@pytest.mark.parametrize("method", ["agt", "u-fopc"])
def test_agt_and_u_fopc_follow_their_formulas(method):
    tracker = Tracker(method, beta=0.05, period=0.1, alpha=0.1, gamma=0.5, prediction_steps=3)
    hessian, x = A.T @ A, tracker.step(LeastSquares(A, b(0))).x
    for t in np.arange(1, 20) / 10:
        x = z = x - 0.05 * gradient(x, t)
        drift = gradient(x, t) - gradient(x, t - 0.1)
        for _ in range(3):
            z = z - 0.1 * (hessian @ (z - x) + drift + 0.5 * gradient(x, t))
        x = x - np.linalg.solve(hessian, drift) if method == "agt" else z
        np.testing.assert_allclose(tracker.step(LeastSquares(A, b(t))).x, x, atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("geometric", 1.75), ("diminishing", 1 + 1 / 2 + 1 / 3), ("polyak", 9), ("damped-polyak", 11)],
)
def test_subgradient_rules_follow_their_formulas(rule, expected):
    """From 0 on |x − 10|, told that it never falls below 1: damped-polyak visits 18, then 11."""
    settings = {"step_rule": rule, "steps": 3, "beta": 1, "ratio": 0.5, "lower_bound": 1}
    step = Tracker("gd", corrector="subgradient", **settings).step(
        LeastSquares([[1.0]], [10.0], "absolute")
    )
    assert step.x.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"step_rule": "exact"}, 0.6),
        ({"step_rule": "open-loop", "steps": 2}, 1 - 2 * 2 / 3),
        ({"step_rule": "holder", "holder_constant": 2, "holder_exponent": 0.5}, 0.3**2),
        ({"step_rule": "adaptive"}, 0.5),
    ],
)
def test_frank_wolfe_rules_follow_their_formulas(settings, expected):
    tracker = Tracker(
        "gd", corrector="frank-wolfe", constraint=Box(-1, 1), **{"steps": 1} | settings
    )
    step = tracker.step(line(0.6))
    assert step.x.item() == pytest.approx(expected)
    assert step.gap == pytest.approx(max((expected - 0.6) * (expected - v) for v in (-1, 1)))


@pytest.mark.parametrize("rule", ["adaptive", "exact", "holder", "open-loop"])
def test_frank_wolfe_tracks_again_after_long_at_a_vertex_and_long_at_rest(rule):
    tracker = Tracker("gd", corrector="frank-wolfe", step_rule=rule, constraint=Box(-1, 1))
    for target in [5.0] * 1100 + [0.25] * 60 + [-0.5] * 3:
        x = tracker.step(line(target)).x
    assert x.item() == pytest.approx(-0.5, abs=0.1)


def test_without_projections_foa_min_moves_toward_the_vertex_by_at_most_zeta_h():
    ball = LpBall(1, p=3)
    tracker = Tracker(corrector="frank-wolfe", steps=1, zeta=0.1, period=0.1, constraint=ball)
    step = tracker.step(LeastSquares(A, b(0)))
    way = ball.vertex(gradient(step.corrected, 0)) - step.corrected
    np.testing.assert_allclose(step.x - step.corrected, 0.01 * way / np.linalg.norm(way))


@pytest.mark.parametrize("units", [1e-8, 1, 1e8])
def test_foa_min_stays_put_on_a_rounding_error_but_not_on_a_small_gradient(units):
    Q, optimum = units**2 * A.T @ A, np.array([0.1, 0.2, 0.3, 0.7])
    problem, beta = Quadratic(Q, -Q @ optimum * (1 + 4e-16)), 0.1 / units**2
    for offset, move in ((0, 0), (1e-3, 1)):
        step = Tracker(beta=beta, zeta=1, x0=optimum + offset).step(problem)
        assert np.linalg.norm(step.x - step.corrected) == pytest.approx(move)


@pytest.mark.parametrize("settings", [{"constraint": L2Ball(0.5)}, {"l1": 0.5}])
def test_stationarity_vanishes_at_the_optimum_where_the_gradient_does_not(settings):
    tracker = Tracker("gd", beta=0.5, **settings)
    first, *_, last = (tracker.step(line(1.0)) for _ in range(60))
    assert (first.stationarity, last.stationarity) == pytest.approx((0.5, 0))
    assert last.grad_norm == pytest.approx(0.5)
    assert last.loss == pytest.approx(0.125 + 0.5 * settings.get("l1", 0))


def test_extrapolation_is_exact_on_a_cubic_at_irregular_and_repeated_times():
    tracker = Tracker("extrapolation", order=4, corrector="newton")
    for t in (10, 10.3, 10.4, 10.4, 11, 11.25):
        step = tracker.step(line(t**3), t, h=0.5)
    assert step.x.item() == pytest.approx(11.75**3, rel=1e-12)


@pytest.mark.parametrize("max_speed", [None, 5])
def test_extrapolation_does_not_repeat_a_jump(max_speed):
    tracker = Tracker("extrapolation", corrector="newton", max_speed=max_speed)
    assert [tracker.step(line(b)).x.item() for b in (1, 2, 3, 100, 101)] == [1, 3, 4, 100, 102]


@pytest.mark.parametrize("order", range(3, 7))
def test_high_orders_stay_bounded_with_one_gradient_step(order):
    tracker = Tracker("extrapolation", order=order, beta=0.02)
    assert max(tracker.step(LeastSquares(A, b(k / 50))).grad_norm for k in range(500)) < 10


@pytest.mark.parametrize("method", ["extrapolation", "agt", "u-fopc"])
def test_a_gap_or_a_clock_that_goes_back_forgets_the_motion(method):
    for t, stale in ((1000, True), (-5, False)):
        tracker = Tracker(method, corrector="newton", period=1)
        for value in (1, 2, 3):
            tracker.step(line(value))
        assert tracker.step(line(5), t, stale=stale).x.item() == 5


def test_h_is_the_last_interval_unless_given():
    tracker = Tracker(beta=0.5, zeta=1)
    steps = [tracker.step(line(100), t, h=h) for t, h in ((5, None), (7, None), (7, None), (8, 3))]
    assert [(step.x - step.corrected).item() for step in steps] == pytest.approx([0, 2, 0, 3])


class Steep:
    dimension = 1

    def value(self, x):
        return math.cosh(x[0] - 1)

    def gradient(self, x):
        return math.sinh(x[0] - 1)


@pytest.mark.parametrize("problem", [LeastSquares(A, b(0)), Steep()])
def test_a_tracker_that_diverges_starts_afresh(problem):
    tracker = Tracker(beta=50, zeta=1)
    steps = [tracker.step(problem) for _ in range(300)]
    assert all(np.isfinite([*step.x, step.loss, step.grad_norm]).all() for step in steps)
    assert sum(step.lane_resets for step in steps) >= 3


def test_a_frame_that_overflows_does_not_restart_a_healthy_tracker():
    """From x = 0 this frame would pass, since Q multiplies nothing there."""
    tracker = trained(method="gd", beta=0.1)
    x = tracker.x
    with pytest.raises(ProblemError):
        tracker.step(Quadratic(1e300 * np.eye(4), np.ones(4)))
    assert tracker.x is x


def test_a_first_bad_frame_does_not_fix_the_dimension():
    tracker = Tracker()
    with pytest.raises(ProblemError):
        tracker.step(line(np.nan))
    assert len(tracker.step(LeastSquares(A, b(0))).x) == 4


def test_neither_the_caller_nor_a_users_problem_can_change_the_state():
    buffer = np.zeros(2)

    def careless_gradient(x):
        x -= 1
        buffer[:] = x
        return buffer

    problem = SimpleNamespace(value=lambda x: 0, gradient=careless_gradient)
    step = Tracker(beta=0.5, zeta=0, x0=[3, 3]).step(problem)
    assert step.x.tolist() == [2, 2]
    with pytest.raises(ValueError, match="read-only"):
        step.x[0] = 0


def test_restore_keeps_what_still_fits():
    state = trained(method="agt", beta=0.1).state()
    for settings, fitted, x in (
        ({"method": "agt", "beta": 0.2}, True, state["x"]),
        ({"method": "gd", "beta": 0.1}, False, state["x"]),
        ({"method": "agt", "beta": 0.1, "constraint": Box(0, 0.1)}, False, state["x"].clip(0, 0.1)),
        ({"method": "agt", "beta": 0.1, "constraint": Box([0, 0], 1)}, False, None),
    ):
        tracker = Tracker(**settings)
        assert tracker.restore(state) is fitted
        np.testing.assert_array_equal(tracker.x, x)
    assert Tracker("auto").restore(trained(beta=0.1, zeta=1).state())


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"method": "foamin"}, "method: .* did you mean 'foa-min'"),
        ({"beta": 0}, "beta: "),
        ({"zeta": np.nan}, "zeta: "),
        ({"order": 7}, "order: "),
        ({"steps": 1.5}, "steps: "),
        ({"l1": -1}, "l1: "),
        ({"constraint": {"kind": "box"}}, "constraint: .*Box"),
        ({"step_rule": "exact"}, "step_rule: .*frank-wolfe"),
        ({"corrector": "subgradient", "step_rule": "exact"}, "step_rule: .*geometric"),
        ({"corrector": "frank-wolfe", "constraint": Box(lower=0)}, "corrector: .*bounded"),
        ({"x0": [0], "constraint": Box([0, 0], 1)}, "x0: "),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, text):
    with pytest.raises(ValueError, match=f"^{text}"):
        Tracker(**settings)


def test_the_library_imports_only_what_it_needs():
    program = """
import sys, tvopt_stream
assert "numpy" not in sys.modules
from tvopt_stream import *
Tracker().step(LeastSquares([[1]], [1]))
assert not {"paho", "aiomqtt", "prometheus_client", "pydantic", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert not hasattr(tvopt_stream, "NonsmoothTerm")


def test_the_manuals_examples_run():
    page = (Path(__file__).parents[2] / "docs/how-to/library.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert len(names["step"].x) == 4 * 3


@pytest.mark.parametrize("has_variable", [True, False])
def test_a_step_leaves_the_callers_handling_of_numpy_errors_as_it_was(has_variable, monkeypatch):
    if not has_variable:
        monkeypatch.setattr(module, "copy_context", dict)
        ignore, restore = module._error_switches()
        monkeypatch.setattr(module, "_ignore_errors", ignore)
        monkeypatch.setattr(module, "_restore_errors", restore)
    with np.errstate(all="raise"):
        tracker = Tracker()
        tracker.step(LeastSquares([[1.0]], [1.0]))
        with pytest.raises(ProblemError):
            tracker.step(LeastSquares([[1e200]], [-1e200]))
        assert set(np.geterr().values()) == {"raise"}
