"""What every valid problem × corrector × predictor × set must do.

Methods and correctors come from the registry, so a new one is tested by existing.
"""

from contextlib import suppress
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.paths import frames_along, run, wave
from tests.support.problems import PROBLEMS, SETS, A, b, scipy_minimum
from tvopt_stream import LeastSquares, ProblemError, Tracker
from tvopt_stream.codec import pack, unpack
from tvopt_stream.optim import registry
from tvopt_stream.optim.registry import CORRECTORS, METHODS, PREDICTORS

pytestmark = pytest.mark.filterwarnings("error")

RULES = [
    (name, rule)
    for name, corrector in CORRECTORS.items()
    for rule in getattr(corrector, "step_rules", [None])
]
REGULARISED = {"l1": 0.3, "l2": 0.2}
TIMES = (0.0, 0.1, 0.25, 0.25, 0.3)


def is_valid(problem, corrector, method, region, l1=0):
    constraint = SETS[region][0]
    parts = (CORRECTORS[corrector], PREDICTORS.get(method))
    if (
        any(getattr(part, "needs_hessian", 0) for part in parts)
        and not PROBLEMS[problem].has_hessian
    ):
        return False
    if corrector == "frank-wolfe" and (not constraint or (l1 and region == "nuclear_ball")):
        return False
    return not (problem == "factorization" and constraint and constraint.dimension)


def check_moving(problem, region, **settings):
    """Finite, feasible, and the same bit for bit after a save and a restore."""
    constraint, slack = SETS[region]
    case = PROBLEMS[problem]
    tracker, twin = (Tracker(constraint=constraint, period=0.1, **settings) for _ in range(2))
    published = []
    for k, t in enumerate(TIMES):
        state = tracker.state()
        saved = pack(state)
        step = tracker.step(case.at(t), t)
        assert pack(state) == saved, "a tick changed an earlier state"
        assert np.isfinite([*step.x, *step.corrected, step.loss, step.grad_norm]).all()
        for point in (step.x, step.corrected):
            assert slack(point).min() > -1e-9
        published.append((step.x, step.x.copy()))
        if k == len(TIMES) - 1:
            assert twin.restore(unpack(saved))
            assert pack(twin.step(case.at(t), t).x) == pack(step.x)
            assert pack(twin.state()) == pack(tracker.state())
    assert all(np.array_equal(*pair) for pair in published), "a tick changed an earlier answer"


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("method", METHODS)
def test_every_combination_is_sound_on_a_moving_problem(method, corrector):
    for problem, region in product(PROBLEMS, SETS):
        if is_valid(problem, corrector, method, region):
            given = {"beta": 0.1, "zeta": 0.3, "steps": 1}
            check_moving(problem, region, method=method, corrector=corrector, **given)


@pytest.mark.parametrize(("corrector", "rule"), RULES)
@pytest.mark.parametrize("method", METHODS)
def test_every_step_rule_is_sound_self_tuned_and_regularised(method, corrector, rule):
    settings = {"method": method, "corrector": corrector, "step_rule": rule, "steps": 2}
    problems = ("huber", "factorization", "robust-localization", "logistic", "user", "sparse")
    for problem, region in zip(problems, ("box", "l1_ball", "lp_ball", *SETS), strict=False):
        if is_valid(problem, corrector, method, region, l1=1):
            check_moving(problem, region, **settings, **REGULARISED)


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("method", METHODS)
def test_an_invalid_combination_is_refused_with_one_that_works(method, corrector):
    for problem, region, l1 in product(("absolute", "user"), SETS, (0, 1)):
        if not is_valid(problem, corrector, method, region, l1):
            with pytest.raises(ValueError, match=r'use (corrector|method) = "'):
                tracker = Tracker(method, corrector=corrector, constraint=SETS[region][0], l1=l1)
                tracker.step(PROBLEMS[problem].at(0))


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("method", METHODS)
def test_a_bad_frame_changes_nothing(method, corrector):
    good = PROBLEMS["squared"].at
    bad = [
        LeastSquares(matrix, vector)
        for matrix, vector in (
            (A, b(0) * np.nan),
            (A, b(0) * 1e300),
            (A * 1e200, b(0)),
            (A * np.inf, b(0)),
            (A[:, :2], b(0)),
        )
    ]
    for constraint in [SETS["box"][0]] + [None] * (corrector != "frank-wolfe"):
        tracker = Tracker(method, corrector=corrector, constraint=constraint, period=0.1)
        for t in (0.0, 0.1, 0.2):
            tracker.step(good(t), t)
        before = pack(tracker.state())
        for problem in bad:
            with pytest.raises(ProblemError):
                tracker.step(problem, 0.3)
            assert pack(tracker.state()) == before


@pytest.mark.parametrize("method", METHODS)
def test_memory_is_bounded_and_survives_odd_clocks(method):
    tracker, sizes = Tracker(method), []
    clock = [(0.1, 0.1, False), (0.0, 0.1, False), (0.1, 0.0, False), (-5.0, 0.1, True)]
    t = 0.0
    for k in range(400):
        advance, h, stale = clock[k // 10 % 4 if k % 10 == 5 else 0]
        t += advance
        step = tracker.step(PROBLEMS["squared"].at(k / 100), t, h=h, stale=stale)
        sizes.append(len(pack(tracker.state())))
    assert max(sizes[300:]) <= 1.1 * max(sizes[:100])
    assert np.linalg.norm(step.x - np.linalg.lstsq(A, b(4.0), rcond=None)[0]) < 0.05


@cache
def optimum(problem, region, l1=0.0, l2=0.0):
    case = PROBLEMS[problem]

    def objective(x):
        return case.formula(x, 0) + l2 / 2 * x @ x + l1 * abs(x).sum()

    def smooth_part(x):
        return (case.formula(x, 0) if case.is_smooth else 0) + l2 / 2 * x @ x

    def kinks(x):
        return np.r_[l1 * x if l1 else [], [] if case.is_smooth else A @ x - b(0)]

    return objective, scipy_minimum(smooth_part, SETS[region][1], kinks).fun


def check_converges(problem, region, tolerance, ticks=150, stays=0, **settings):
    regularisers = {key: settings[key] for key in ("l1", "l2") if key in settings}
    objective, least = optimum(problem, region, **regularisers)
    if "polyak" in (settings.get("step_rule") or ""):
        settings["lower_bound"] = least
    tracker = Tracker(constraint=SETS[region][0], period=0.1, **settings)
    still = PROBLEMS[problem].at(0)
    for k in range(ticks):
        excess = objective(tracker.step(still).x) - least
        if excess < tolerance and k >= 3:
            break
    assert -1e-6 < excess < tolerance, (problem, region)
    # It must stay there. A method with memory may swing out a little before it settles.
    later = [objective(tracker.step(still).x) - least for _ in range(stays)]
    assert max(later, default=0) < max(10 * tolerance, 1e-3), (problem, region)


STILL = [name for name, case in PROBLEMS.items() if case.formula]
TOLERANCES = {"gradient": 1e-6, "newton": 1e-7, "frank-wolfe": 1e-2, "subgradient": 2e-2}


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("problem", STILL)
def test_a_still_problem_converges_to_scipys_optimum(problem, corrector):
    # Only the subgradient method promises to pass a kink.
    if PROBLEMS[problem].is_smooth or corrector == "subgradient":
        for region in SETS:
            if is_valid(problem, corrector, "gd", region):
                tolerance = TOLERANCES.get(corrector, 1e-6)
                check_converges(problem, region, tolerance, method="gd", corrector=corrector)


@pytest.mark.parametrize("corrector", CORRECTORS)
@pytest.mark.parametrize("method", METHODS)
def test_no_predictor_keeps_a_still_problem_from_converging(method, corrector):
    for region, regularisers in product(SETS, ({}, REGULARISED)):
        if is_valid("squared", corrector, method, region, regularisers.get("l1")):
            settings = {"method": method, "corrector": corrector, **regularisers}
            tolerance = TOLERANCES.get(corrector, 1e-6)
            check_converges("squared", region, tolerance, stays=15, **settings)


def check_predicts(method, **settings):
    """On a smooth path, the prediction is nearer the next optimum than the corrected point is."""
    path = wave(range(301))
    frames = frames_along(path[:-1], matrix=np.eye(4))
    steps = run(frames, method, **settings)[200:]
    predicted, stayed = (
        np.linalg.norm([getattr(step, name) for step in steps] - path[201:], axis=1)
        for name in ("x", "corrected")
    )
    assert predicted.mean() < 0.8 * stayed.mean()


@pytest.mark.parametrize("method", sorted({*METHODS} - {"gd"}))
def test_every_predictor_moves_toward_the_next_optimum(method):
    check_predicts(method, beta=0.5)
    if method != "foa-min":  # It steers by the gradient that is left, and Newton leaves none.
        check_predicts(method, corrector="newton")


def spoil(monkeypatch, change):
    """Pass each prediction of `extrapolation` through `change(tick, corrected, predicted)`."""
    build = registry.build_method

    def spoilt(settings):
        method = build(settings)

        def advance(tick, memory):
            corrected, predicted, memory = method.advance(tick, memory)
            return corrected, tick.nonsmooth.project(change(tick, corrected, predicted)), memory

        return SimpleNamespace(advance=advance)

    monkeypatch.setattr("tvopt_stream.optim.tracker.build_method", spoilt)


def test_the_contract_fails_a_predictor_that_steps_backwards(monkeypatch):
    spoil(monkeypatch, lambda tick, corrected, predicted: 2 * corrected - predicted)
    with pytest.raises(AssertionError):
        check_predicts("extrapolation", corrector="newton")


def test_the_contract_fails_a_predictor_that_diverges_late(monkeypatch):
    spoil(monkeypatch, lambda tick, corrected, predicted: predicted + 5 * (tick.t >= 1))
    with pytest.raises(AssertionError):
        test_no_predictor_keeps_a_still_problem_from_converging("extrapolation", "newton")


@pytest.mark.parametrize(("corrector", "rule"), [pair for pair in RULES if pair[1]])
def test_every_step_rule_converges(corrector, rule):
    problem = "absolute" if corrector == "subgradient" else "huber"
    for region, regularisers in product(("box", "l2_ball", "simplex"), ({}, REGULARISED)):
        settings = {"method": "gd", "corrector": corrector, "step_rule": rule, **regularisers}
        # Halving the step every time leaves damped-polyak too few steps to turn along a kink.
        tolerance = 0.1 if rule == "damped-polyak" else TOLERANCES[corrector]
        check_converges(problem, region, tolerance, **settings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("corrector", "rule"), RULES)
def test_extreme_frames_are_answered_or_rejected_and_never_block_later_ones(
    method, corrector, rule
):
    rng = np.random.default_rng(0)
    sizes = [1, 0, 1e-300, 1e-160, 1e-20, 1e20, 1e70, 1e150, 1e300]
    constraint = SETS["l1_ball"][0] if corrector == "frank-wolfe" else None
    tracker = Tracker(method, corrector=corrector, step_rule=rule, steps=2, constraint=constraint)
    for t in np.cumsum(rng.choice([0, 1e-9, 0.1, 1e6], 30)):
        with suppress(ProblemError):
            step = tracker.step(LeastSquares(A * rng.choice(sizes), b(t) * rng.choice(sizes)), t)
            assert np.isfinite([*step.x, *step.corrected, step.loss, step.grad_norm]).all()
    assert np.isfinite(tracker.step(LeastSquares(A, b(0))).x).all()
