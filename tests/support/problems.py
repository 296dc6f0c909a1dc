"""Small moving problems and sets, each with a formula written apart from the product's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import optimize, sparse

import tvopt_stream as tv

_rng = np.random.default_rng(7)
D = 4
A = np.vstack([np.eye(D), np.eye(D)]) + 0.2 * _rng.standard_normal((2 * D, D))
Q = A.T @ A + np.triu(np.ones((D, D)), 1) - np.tril(np.ones((D, D)), -1)  # not symmetric
NOISE = 0.3 * _rng.standard_normal(2 * D)
ANCHORS = 6 * np.vstack([np.eye(D), -np.eye(D)]) + _rng.standard_normal((2 * D, D))
SAMPLES = _rng.standard_normal((40, D))
THRESHOLDS = _rng.logistic(size=40)
for shared in (A, Q, ANCHORS, SAMPLES):
    shared.setflags(write=False)

RHO = {
    "squared": lambda r: r**2 / 2,
    "huber": lambda r: np.where(abs(r) <= 2, r**2 / 2, 2 * (abs(r) - 1)),
    "absolute": abs,
    "geman_mcclure": lambda r: 8 * r**2 / (r**2 + 16),
    "welsch": lambda r: 4 * (1 - np.exp(-(r**2) / 8)),
}
"""At scale = 2."""


def frozen(array):
    array.setflags(write=False)
    return array


def truth(t):
    return np.array([0.9, -0.6, 0.4, 0.05]) + 0.3 * np.sin(t + np.arange(D))


def b(t):
    return frozen(A @ truth(t) + NOISE)


def ranges(t):
    return frozen(np.linalg.norm(ANCHORS - truth(t), axis=1) + NOISE)


def labels(t):
    return frozen((SAMPLES @ truth(t) > THRESHOLDS).astype(float))


class Bowl:
    """A user's problem: value and gradient suffice."""

    dimension = D

    def __init__(self, t):
        self.centre = truth(t)

    def value(self, x):
        return np.cosh(x - self.centre).sum()

    def gradient(self, x):
        return np.sinh(x - self.centre)


@dataclass
class Case:
    at: Callable
    formula: Callable | None
    has_hessian: bool = True
    is_smooth: bool = True


def _least_squares(loss, matrix=A):
    return Case(
        lambda t: tv.LeastSquares(matrix, b(t), loss, scale=2),
        lambda x, t: RHO[loss](A @ x - b(t)).sum(),
        has_hessian=loss != "absolute",
        is_smooth=loss != "absolute",
    )


def _localization(loss):
    return Case(
        lambda t: tv.Localization(ANCHORS, ranges(t), loss, scale=2),
        lambda x, t: RHO[loss](np.linalg.norm(ANCHORS - x, axis=1) - ranges(t)).sum(),
    )


def _quadratic(matrix):
    return Case(
        lambda t: tv.Quadratic(matrix, frozen(-A.T @ b(t))),
        lambda x, t: x @ Q @ x / 2 - b(t) @ A @ x,
    )


def _factorization(t):
    """A new item comes with every tenth of a second."""
    ratings = [(n % 2, n // 2, 3 + np.sin(n)) for n in range(4 + 2 * round(10 * t))]
    return tv.Factorization(rank=1, window=8).with_ratings(ratings)


PROBLEMS = {
    **{loss: _least_squares(loss) for loss in RHO},
    "sparse": _least_squares("squared", sparse.csr_array(A)),
    "quadratic": _quadratic(Q),
    "sparse-quadratic": _quadratic(sparse.csr_matrix(Q)),
    "localization": _localization("squared"),
    "robust-localization": _localization("welsch"),
    "logistic": Case(
        lambda t: tv.Logistic(SAMPLES, labels(t), weights=np.full(40, 0.25)),
        lambda x, t: np.log1p(np.exp((1 - 2 * labels(t)) * (SAMPLES @ x))).sum() / 4,
    ),
    "user": Case(Bowl, lambda x, t: np.cosh(x - truth(t)).sum(), has_hessian=False),
    "factorization": Case(_factorization, None, has_hessian=False),
}


@cache
def _signs(dimension):
    """‖x‖₁ is the largest product of x with one of these rows."""
    return np.array(list(product((-1.0, 1.0), repeat=dimension)))


def _nuclear_slack(x):
    """σ₁ + σ₂ of a 2 × 2 matrix is the larger of these two lengths."""
    return 0.9 - np.array([np.hypot(x[0] + x[3], x[1] - x[2]), np.hypot(x[0] - x[3], x[1] + x[2])])


SETS = {
    "free": (None, lambda x: np.ones(1)),
    "box": (tv.Box(-0.2, [0.5, 1, 1, 1]), lambda x: np.r_[x + 0.2, np.r_[0.5, 1, 1, 1] - x]),
    "l2_ball": (tv.L2Ball(0.8), lambda x: np.array([0.64 - x @ x])),
    "l1_ball": (tv.L1Ball(1.0), lambda x: 1 - _signs(len(x)) @ x),
    "lp_ball": (tv.LpBall(0.7, p=3), lambda x: np.array([0.7**3 - (abs(x) ** 3).sum()])),
    "simplex": (tv.Simplex(1.5), lambda x: np.r_[x, x.sum() - 1.5, 1.5 - x.sum()]),
    "nuclear_ball": (tv.NuclearBall(0.9, (2, 2)), _nuclear_slack),
}
"""Each set, and a function that is nowhere negative exactly on it."""


def scipy_minimum(function, slack, absolute_terms=None):
    """SLSQP's minimum of function(x) + Σ|absolute_terms(x)|, with a variable for each |·|."""
    terms = absolute_terms or (lambda x: np.empty(0))
    start = np.full(D, 0.1)

    def slacks(z):
        return np.r_[slack(z[:D]), z[D:] - terms(z[:D]), z[D:] + terms(z[:D])] + 1e-12

    return optimize.minimize(
        lambda z: function(z[:D]) + z[D:].sum(),
        np.r_[start, abs(terms(start))],
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks},
        options={"ftol": 1e-13, "maxiter": 300},
    )
