"""The orders in h, as fitted slopes, and Frank-Wolfe's rates."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

from tvopt_stream import L2Ball, LeastSquares, Tracker

PHASES = 2 * np.pi * np.arange(10) / 10


def slope(periods, error_at):
    return np.polyfit(np.log(periods), np.log([error_at(h) for h in periods]), 1)[0]


def second_half(h, scales, loss="squared", ticks=2000, **settings):
    """The mean loss and gradient norm on ρ(diag(scales)·x − b(t)), whose minimum is 0."""
    targets = 10 * np.sin(h * np.arange(ticks)[:, None] / 100 + PHASES)
    tracker, A = Tracker(period=h, x0=targets[0] / scales, **settings), np.diag(scales)
    steps = [tracker.step(LeastSquares(A, b, loss)) for b in targets][ticks // 2 :]
    return np.mean([[step.loss, step.grad_norm] for step in steps], axis=0)


PAPER = {"scales": np.repeat([0.1, 10.0], 5), "beta": 0.01, "zeta": 2.5}


def test_foa_min_has_a_gap_of_order_two_far_below_gds():
    assert slope((1, 0.1, 0.01), lambda h: second_half(h, **PAPER)[0]) == pytest.approx(2, abs=0.1)
    assert second_half(0.1, **PAPER)[0] < second_half(0.1, method="gd", **PAPER)[0] / 1000


@pytest.mark.parametrize("loss", ["geman_mcclure", "welsch"])
def test_foa_min_has_a_gradient_norm_of_order_one_on_a_non_convex_loss(loss):
    settings = {"scales": np.repeat([1.0, 2.0], 5), "loss": loss, "beta": 0.2, "zeta": 0.25}
    order = slope((1, 0.1, 0.01), lambda h: second_half(h, **settings)[1])
    assert order == pytest.approx(1, abs=0.1)


class Scalar:
    """½(x − cos 0.02πt)² + 7.5·log(1 + exp(1.75x))."""

    dimension = 1

    def __init__(self, t):
        self.centre = np.cos(0.02 * np.pi * t)

    def value(self, x):
        return (x - self.centre) ** 2 / 2 + 7.5 * np.logaddexp(0, 1.75 * x)

    def gradient(self, x):
        return x - self.centre + 7.5 * 1.75 * special.expit(1.75 * x)

    def hessian(self, x):
        return 1 + 7.5 * 1.75**2 * special.expit(1.75 * x) * special.expit(-1.75 * x)

    def optimum(self):
        return optimize.brentq(self.gradient, -5, 5, xtol=1e-15)


def worst_error(h, point="corrected", **settings):
    """Over half a cycle, after 40 ticks to settle."""
    times = h * np.arange(-40, 50 / h)
    tracker = Tracker(period=h, x0=Scalar(times[0]).optimum(), **settings)
    points = [getattr(tracker.step(Scalar(t), t), point).item() for t in times]
    ahead = h if point == "x" else 0
    optima = [Scalar(t + ahead).optimum() for t in times]
    return np.abs(np.subtract(points, optima))[times >= 0].max()


@pytest.mark.parametrize(
    ("settings", "order"),
    [
        ({"method": "gd"}, 1),
        ({"method": "agt"}, 2),
        ({"method": "u-fopc", "prediction_steps": 30}, 2),
        ({"method": "u-fopc", "prediction_steps": 30, "gamma": 0}, 2),
        ({"method": "agt", "corrector": "newton"}, 4),
    ],
)
def test_the_corrected_point_has_the_published_order(settings, order):
    fitted = slope((1, 0.5, 0.25), lambda h: worst_error(h, beta=0.2, **settings))
    assert fitted == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("order", range(1, 7))
def test_extrapolation_has_its_order(order):
    settings = {"method": "extrapolation", "order": order, "corrector": "newton", "steps": 2}
    fitted = slope((1, 0.5, 0.25), lambda h: worst_error(h, "x", **settings))
    assert fitted == pytest.approx(order, abs=0.2)


def test_adaptive_frank_wolfe_converges_linearly_on_an_l2_ball():
    rng = np.random.default_rng(0)
    problem = LeastSquares(np.eye(8) + 0.2 * rng.standard_normal((8, 8)), rng.normal(0, 1.5, 8))
    tracker = Tracker("gd", corrector="frank-wolfe", steps=10, constraint=L2Ball(1))
    digits = -np.log10([tracker.step(problem).gap + 1e-16 for _ in range(12)])
    gained = np.diff(digits[digits < 13])
    assert digits[-1] > 10
    assert gained.min() > gained.max() / 3


@pytest.mark.parametrize("units", [1e-8, 1, 1e8])
def test_adaptive_frank_wolfe_needs_no_constants_on_a_holder_smooth_loss(units):
    """The gradient of Σ|x − centre|^1.5 is not Lipschitz, and its minimum is 0."""
    centre = np.array([0.3, -0.2, 0.1, 0.0])
    problem = SimpleNamespace(
        dimension=4,
        value=lambda x: units * (abs(x - centre) ** 1.5).sum(),
        gradient=lambda x: units * 1.5 * np.sign(x - centre) * abs(x - centre) ** 0.5,
    )
    tracker = Tracker("gd", corrector="frank-wolfe", steps=300, constraint=L2Ball(1), x0=0.4)
    step = tracker.step(problem)
    assert problem.value(step.x) <= step.gap
    assert problem.value(step.x) < 1e-5 * units
