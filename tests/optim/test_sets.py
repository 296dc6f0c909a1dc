import numpy as np
import pytest

from tests.support.problems import SETS, D, scipy_minimum
from tvopt_stream import Box, L2Ball, LpBall, NuclearBall, Simplex

NAMES = [name for name, (constraint, _) in SETS.items() if constraint]
POINTS = np.random.default_rng(1).standard_normal((4, D)) * [[0.1], [1], [1], [5]]
POINTS.setflags(write=False)


@pytest.mark.parametrize("weight", [0, 0.3])
@pytest.mark.parametrize("name", NAMES)
def test_projection_and_prox_match_scipy_for_one_point_and_for_rows(name, weight):
    constraint, slack = SETS[name]

    def prox(points):
        return constraint.prox_l1(points, weight) if weight else constraint.project(points)

    for point, row in zip(POINTS, prox(POINTS), strict=True):
        best = scipy_minimum(lambda x, y=point: (x - y) @ (x - y) / 2, slack, lambda x: weight * x)
        np.testing.assert_allclose(prox(point), best.x[:D], atol=1e-4)
        np.testing.assert_allclose(prox(point), row, atol=1e-8)


@pytest.mark.parametrize("l1", [0, 0.5])
@pytest.mark.parametrize("name", NAMES)
def test_the_vertex_matches_scipy(name, l1):
    constraint, slack = SETS[name]
    l1 = l1 * constraint.vertex_takes_l1
    for gradient in (*POINTS, np.zeros(D)):
        vertex = constraint.vertex(gradient, l1)
        best = scipy_minimum(gradient.dot, slack, lambda x: l1 * x)
        assert slack(vertex).min() > -1e-12
        assert gradient @ vertex + l1 * abs(vertex).sum() == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_point_from_far_away_lands_in_the_set(name):
    constraint, slack = SETS[name]
    for point in 1e100 * POINTS:
        assert slack(constraint.project(point)).min() > -1e-12


@pytest.mark.parametrize("p", [1, 1.001, 1.5, 2, 3, 50, 1000, np.inf])
@pytest.mark.parametrize("size", [1.0001, 3, 1e6])
def test_the_lp_projection_is_optimal_for_any_p(p, size):
    """z is the projection of y exactly if z also maximises ⟨y − z, ·⟩ over the ball."""
    ball, y = LpBall(2, p), np.r_[np.random.default_rng(0).uniform(-1, 1, 20), 0]
    y *= 2 * size / np.linalg.norm(y, p)
    z = ball.project(y)
    assert np.linalg.norm(z / 2, p) == pytest.approx(1, abs=1e-12)
    assert (y - z) @ z == pytest.approx((y - z) @ ball.vertex(z - y), rel=1e-7)


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (3, 7), (7, 3)])
def test_the_nuclear_vertex_reaches_the_spectral_norm(shape):
    gradient = np.random.default_rng(0).standard_normal(shape)
    vertex = NuclearBall(2, shape).vertex(gradient.ravel())
    assert gradient.ravel() @ vertex == pytest.approx(-2 * np.linalg.norm(gradient, 2))


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: Box(1, 0), "lower"),
        (lambda: Box(np.nan, 0), "lower"),
        (lambda: Box([0, 0], [1, 1, 1]), "lower"),
        (lambda: L2Ball(0), "radius"),
        (lambda: LpBall(1, 0.5), "p"),
        (lambda: Simplex(-1), "total"),
        (lambda: NuclearBall(1, [0, 2]), "shape"),
    ],
)
def test_a_set_that_is_empty_or_not_convex_is_refused(build, key):
    with pytest.raises(ValueError, match=f"^{key}: "):
        build()
