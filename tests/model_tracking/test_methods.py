"""The paper's methods on a model."""

import numpy as np
import pytest
from pytest import approx

from tests.support.models import Key
from tvopt_stream.errors import ConfigError

WEIGHTS = np.array([1.0, 2.0, 4.0])
FOLLOW = {
    "kind": "model",
    "variables": {"p": {"size": 3, "lower": -20, "upper": 20}},
    "constants": {"weights": WEIGHTS.tolist()},
    "minimize": "weights @ (p - wish)**2",
    "subject_to": {"balance": "sum(p) == load"},
}
METHODS = ["gd", "foa-min", "u-fopc", "agt", "extrapolation"]


def frame(k):
    return {"wish": (5 * np.sin(k / 30 + np.arange(3))).tolist(), "load": 3 + np.sin(k / 40).item()}


def optimum(wish, load):
    return wish + (load - sum(wish)) / WEIGHTS / (1 / WEIGHTS).sum()


def run(frames, problem=FOLLOW, **tracker):
    key = Key(problem, tracker=tracker, baseline=True)
    return [key.tick(**each) for each in frames]


def test_a_step_of_gd_and_of_foa_min_is_the_papers_formula_projected():
    problem = {**FOLLOW, "variables": {"p": 3}}
    x0, wish = np.array([1.0, 2.0, 3.0]), np.array([4.0, 0.0, 1.0])

    def project(p):
        return p + (6 - p.sum()) / 3

    corrected = project(x0 - 0.1 * 2 * WEIGHTS * (x0 - wish))
    slope = WEIGHTS * (corrected - wish)
    frames, settings = [{"wish": wish.tolist(), "load": 6}], {"beta": 0.1, "x0": x0.tolist()}
    (gd,) = run(frames, problem, method="gd", **settings)
    (foa_min,) = run(frames, problem, method="foa-min", zeta=2, **settings)
    assert gd["status"] == "tracking"
    assert gd["loss"] == approx(WEIGHTS @ (x0 - wish) ** 2)
    assert gd["x"] == approx(corrected)
    assert foa_min["solution"]["p"] == approx(corrected)
    assert foa_min["x"] == approx(project(corrected - 2 * 0.1 * slope / np.linalg.norm(slope)))


@pytest.mark.parametrize(
    ("method", "corrector"),
    [
        *((method, corrector) for method in METHODS for corrector in ("gradient", "solve")),
        *(("gd", corrector) for corrector in ("newton", "frank-wolfe", "subgradient")),
    ],
)
def test_every_method_keeps_the_moving_constraint_and_follows_the_optimum(method, corrector):
    frames = [frame(k) for k in range(40)]
    answers = run(frames, method=method, corrector=corrector)
    for given, answer in zip(frames, answers, strict=True):
        assert answer["status"] == ("optimal" if corrector == "solve" else "tracking")
        assert [answer["x"].sum(), answer["corrected"].sum()] == approx([given["load"]] * 2)
    assert answers[-1]["corrected"] == approx(optimum(**frames[-1]), abs=0.4)
    assert answers[-1]["violation"] == approx(abs(frames[-1]["load"] - frames[-2]["load"]))


@pytest.mark.parametrize("method", ["foa-min", "u-fopc", "extrapolation"])
def test_a_predictor_is_ahead_of_plain_gd(method):
    frames = [{**frame(k), "load": 3} for k in range(200)]
    best = np.array([WEIGHTS @ (optimum(**each) - each["wish"]) ** 2 for each in frames])
    answers = run(frames, method=method)
    own, plain = (np.array([a[key] for a in answers]) - best for key in ("loss", "baseline_loss"))
    assert own[100:].mean() < 0.3 * plain[100:].mean()


@pytest.mark.parametrize("method", ["foa-min", "auto"])
@pytest.mark.parametrize(("soft", "status"), [([], "infeasible"), (["balance"], "relaxed")])
def test_a_frame_without_a_feasible_point_is_named_and_tracking_goes_on(method, soft, status):
    frames = [frame(k) for k in range(60)]
    frames[40]["load"] = 70
    answers = run(frames, {**FOLLOW, "soft": soft}, method=method)
    assert answers[40]["status"] == status
    assert answers[40]["x"] == approx([20] * 3 if soft else answers[39]["corrected"], abs=0.3)
    assert answers[-1]["corrected"] == approx(optimum(**frames[-1]), abs=0.4)


def test_a_step_that_is_far_too_long_still_publishes_feasible_points():
    frames = [frame(k) for k in range(5)]
    for given, answer in zip(frames, run(frames, method="gd", beta=1e300), strict=True):
        assert answer["x"].sum() == approx(given["load"])
        assert np.abs(answer["x"]).max() <= 20 + 1e-6


@pytest.mark.parametrize(
    ("change", "tracker", "text"),
    [
        (
            {"variables": {"p": {"size": 3, "integer": True}}, "minimize": "sum(abs(p))"},
            {"method": "gd"},
            "corrector: gradient projects .* `integer` variables",
        ),
        (
            {"subject_to": {"ring": "sumsq(p) == load"}},
            {"method": "extrapolation", "corrector": "solve"},
            "method: extrapolation projects .* not linear",
        ),
        ({"minimize": "sum(abs(p - wish))"}, {"method": "agt"}, "agt needs a Hessian"),
        ({"minimize": "wish @ p"}, {"corrector": "newton"}, "newton needs a Hessian"),
        ({}, {"corrector": "subgradient", "step_rule": "polyak"}, "lower_bound: polyak needs it"),
        ({}, {"method": "foa_min"}, "did you mean 'foa-min'"),
        ({}, {"x0": [1, 2]}, "x0: has 2 entries"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(change, tracker, text):
    with pytest.raises(ConfigError, match=text):
        Key({**FOLLOW, **change}, tracker=tracker)


def test_frank_wolfe_rejects_a_frame_that_bounds_nothing():
    key = Key(
        {**FOLLOW, "variables": {"p": 3}}, tracker={"method": "gd", "corrector": "frank-wolfe"}
    )
    key.rejects("problem_error", "bound every variable", **frame(0))


@pytest.mark.parametrize(
    "tracker",
    [{}, {"method": "foa-min"}, {"method": "agt", "corrector": "solve"}],
    ids=["auto", "foa-min", "agt"],
)
def test_a_restore_changes_no_bit(tracker):
    problem = {**FOLLOW, "minimize": "weights @ (p - wish)**2 + ahead(load, 3) @ (p - previous(p))"}
    kept, restored, blank = (Key(problem, tracker=tracker, baseline=True) for _ in range(3))
    for k in range(90):
        given = {**frame(k), **({"load": 70} if k == 20 else {})}
        blank.model = blank.kind.new()
        assert blank.take_over(restored)
        restored, blank = blank, restored
        assert kept.tick(**given)["x"].tobytes() == restored.tick(**given)["x"].tobytes()
    assert kept.saved() == restored.saved()
    kept.rejects("wrong_shape", wish=[1, 2], load=3)


def test_another_method_takes_over_the_point_and_says_that_it_dropped_the_rest():
    before, after = Key(FOLLOW), Key(FOLLOW, tracker={"method": "gd"})
    for k in range(20):
        before.tick(**frame(k))
    assert not after.take_over(before)
    assert after.tick(**frame(20))["corrected"] == approx(optimum(**frame(20)), abs=0.05)
