import numpy as np
import pytest
from scipy import sparse

from tests.support.problems import PROBLEMS, D, truth
from tvopt_stream import Factorization, LeastSquares, Localization, ProblemError, Tracker
from tvopt_stream.optim.problems.base import Problem
from tvopt_stream.optim.problems.ridge import WithL2
from tvopt_stream.optim.problems.user import UserProblem


def differences(function, x, step=1e-6):
    offsets = step * np.eye(len(x))
    return np.array([(function(x + e) - function(x - e)) / (2 * step) for e in offsets])


def build(name, l2):
    problem = PROBLEMS[name].at(0.5)
    problem = problem if isinstance(problem, Problem) else UserProblem(problem)
    return WithL2(problem, l2) if l2 else problem


@pytest.mark.parametrize("l2", [0, 0.3])
@pytest.mark.parametrize("name", PROBLEMS)
def test_values_follow_the_formula_and_gradients_the_values(name, l2):
    problem, formula = build(name, l2), PROBLEMS[name].formula
    points = np.random.default_rng(0).normal(0, 2, (3, problem.dimension))
    points.setflags(write=False)
    values = [problem.value(x) for x in points]
    gradients = [differences(problem.value, x) for x in points]
    if formula:
        assert values == pytest.approx([formula(x, 0.5) + l2 / 2 * x @ x for x in points])
    for found_values, found_gradients in (
        (problem.values(points), problem.gradients(points)),
        problem.values_and_gradients(points),
        zip(*map(problem.value_and_gradient, points), strict=True),
        (values, [problem.gradient(x) for x in points]),
    ):
        np.testing.assert_allclose(found_values, values, rtol=1e-12)
        np.testing.assert_allclose(found_gradients, gradients, atol=1e-6)


@pytest.mark.parametrize("name", ["squared", "sparse", "quadratic", "sparse-quadratic", "logistic"])
def test_hessians_match_finite_differences(name):
    problem = build(name, l2=0.3)
    hessian = problem.hessian(truth(0)) @ np.eye(D)
    np.testing.assert_allclose(hessian, differences(problem.gradient, truth(0)), atol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber", "geman_mcclure", "welsch"])
def test_stand_in_hessians_are_exact_where_the_fit_is(loss):
    rows, x = np.array([[0.0, 1], [5, 0], [4, 7]]), np.array([1.0, 2])
    for problem in (
        LeastSquares(rows, rows @ x, loss),
        Localization(rows, np.linalg.norm(rows - x, axis=1), loss),
    ):
        np.testing.assert_allclose(problem.hessian(x), differences(problem.gradient, x), atol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_newton_takes_the_shortest_way_when_the_hessian_is_singular(form):
    A, b = np.array([[1.0, 2, 0], [2, 4, 0]]), np.array([1.0, 3])
    x = Tracker("gd", corrector="newton").step(LeastSquares(form(A), b)).x
    np.testing.assert_allclose(x, np.linalg.pinv(A) @ b, atol=1e-5)


def test_a_hessian_too_large_to_hold_is_refused():
    one_full_row = np.ones((1, 20_000))
    for A in (one_full_row, sparse.csr_array(one_full_row)):
        with pytest.raises(ProblemError, match="foa-min"):
            Tracker("gd", corrector="newton").step(LeastSquares(A, [1.0]))


def test_localization_starts_at_the_tag_despite_an_outlier_and_far_coordinates():
    anchors = np.array([[0, 0], [30, 0], [30, 20], [0, 20], [15, 25]]) + 5e6
    tag = np.array([4.0, 17.0]) + 5e6
    ranges = np.linalg.norm(anchors - tag, axis=1) + np.array([0, 0, 25, 0, 0])
    np.testing.assert_allclose(Localization(anchors, ranges, "welsch").start() - tag, 0, atol=1e-6)


def test_localization_leaves_the_plane_of_ceiling_anchors():
    anchors, tag = np.array([[0, 0, 3], [8, 0, 3], [8, 6, 3], [0, 6, 3]]), [2.0, 1.0, 1.0]
    start = Localization(anchors, np.linalg.norm(anchors - tag, axis=1)).start()
    np.testing.assert_allclose(start, tag, atol=1e-9)


def test_localization_has_a_finite_gradient_on_an_anchor():
    assert Localization([[0, 0], [2, 0]], [1, 1]).gradient(np.zeros(2)).tolist() == [-1, 0]


def test_factorization_follows_its_formula_on_the_window_alone():
    ratings = [("old", "tea", 1.0), ("ann", "tea", 5.0), ("ann", "ann", 2.0)]
    problem = Factorization(rank=2, window=2, shrinkage=0.1).with_ratings(ratings)
    assert problem.ids() == [("user", "old"), ("item", "tea"), ("user", "ann"), ("item", "ann")]
    x = np.arange(12.0) / 10
    _, tea, ann, film = x.reshape(4, 3)
    fits = [3.5 + (ann[0] + item[0]) / 3 + ann[1:] @ item[1:] for item in (tea, film)]
    ridge = 0.1 * (2 * ann @ ann + tea @ tea + film @ film)
    assert problem.value(x) == pytest.approx(((fits[0] - 5) ** 2 + (fits[1] - 2) ** 2 + ridge) / 4)
    assert problem.predict(x, [("ann", "tea"), ("ann", "ann")]) == pytest.approx(fits)


def test_factorization_leaves_the_earlier_problem_as_it_was():
    first = Factorization(rank=1).with_ratings([(1, 1, 4.0)])
    first.gradient(first.start())
    second = first.with_ratings([(2, 2, 2.0)])
    assert (first.ids(), len(second.gradient(second.start()))) == ([("user", 1), ("item", 1)], 8)


def test_factorization_recovers_unseen_entries_of_a_low_rank_table():
    rng = np.random.default_rng(0)
    table = 3 + rng.normal(0, 0.8, (20, 2)) @ rng.normal(0, 0.8, (2, 30))
    pairs = [divmod(int(n), 30) for n in rng.permutation(600)]
    problem, tracker = Factorization(rank=3), Tracker()
    for k in range(300):
        problem = problem.with_ratings([(*p, table[p]) for p in pairs[:450][10 * k : 10 * k + 10]])
        x = tracker.step(problem).x
    errors = problem.predict(x, pairs[450:]) - [table[pair] for pair in pairs[450:]]
    assert errors.std() < 0.2 * table.std()
