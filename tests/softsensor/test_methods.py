"""Regression under every method, loss, penalty and constraint."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from scipy.special import expit

from tests.support.regression import (
    INTERCEPT,
    NOISE,
    SLOPES,
    column,
    estimates,
    feed,
    new_model,
    plant,
    rms,
    tick,
)
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.binary import decode_array
from tvopt_stream.ingest.rejection import Rejected

pytestmark = pytest.mark.filterwarnings("error")
WIDE_BOX = {"kind": "box", "lower": [-1, -4000, -0.01], "upper": [1, 4000, 0.01]}
LETTERS = ["c", "a", "b"]


def blend(rows=250, weights=(0.9, -0.4, 0.6)):
    random = np.random.default_rng(0)
    features = 20 + random.normal(size=(rows, 3)) * [1, 2, 3]
    return features, features @ weights + NOISE * random.normal(size=rows)


@pytest.mark.parametrize(
    "stream",
    [
        *({"tracker": {"method": name}} for name in ("gd", "foa-min", "u-fopc", "agt")),
        {"tracker": {"method": "extrapolation"}},
        {"tracker": {"corrector": "newton"}},
        {"tracker": {"method": "gd", "corrector": "subgradient"}, "problem": {"loss": "absolute"}},
        {"tracker": {"method": "gd", "corrector": "frank-wolfe"}, "constraint": WIDE_BOX},
    ],
    ids=str,
)
def test_every_method_recovers_a_plant_in_raw_units(stream):
    features, targets = plant(250)
    answers = feed(new_model(baseline=True, **stream), features, targets)
    assert answers[-1]["method"] == stream["tracker"].get("method", "auto")
    assert answers[-1]["x"] == pytest.approx(SLOPES, rel=0.05)
    assert answers[-1]["intercept"] == pytest.approx(INTERCEPT, rel=0.05)
    assert rms((column(answers) - targets)[150:]) < 1.2 * NOISE
    losses = [column(answers[150:], field).mean() for field in ("loss", "baseline_loss")]
    assert losses[1] == pytest.approx(losses[0], rel=0.3)


@pytest.mark.parametrize("method", ["auto", "gd"])
def test_a_box_binds_the_coefficients_in_the_sensors_units(method):
    features, targets = plant(200)
    lower, upper = [0, -1500, 0], [0.3, 0, 1]
    box = {"kind": "box", "lower": lower, "upper": upper}
    model = new_model(problem={"window": 200}, constraint=box, tracker={"method": method})
    answers = feed(model, features, targets)
    for field in ("x", "corrected"):
        assert ((lower <= column(answers, field)) & (column(answers, field) <= upper)).all()
    centred = features - features.mean(axis=0)
    best = lsq_linear(centred, targets - targets.mean(), (lower, upper), method="bvls").x
    assert answers[-1]["x"] == pytest.approx(best, rel=0.02)
    assert answers[-1]["stationarity"] < 0.05


@pytest.mark.parametrize(
    ("constraint", "excess"),
    [
        ({"kind": "simplex"}, lambda x: max(abs(x.sum() - 1), -x.min())),
        ({"kind": "l2_ball", "radius": 0.5}, lambda x: np.linalg.norm(x) - 0.5),
        ({"kind": "l1_ball", "radius": 1}, lambda x: np.abs(x).sum() - 1),
    ],
)
def test_auto_stays_in_the_set_and_finds_its_best_point(constraint, excess):
    features, targets = blend(150)
    targets[:3] = np.nan
    model = new_model(LETTERS, {"window": 150}, constraint=constraint)
    answers = feed(model, features, targets, LETTERS)
    assert max(excess(answer[field]) for answer in answers for field in ("x", "corrected")) < 1e-12
    best = minimize(
        lambda x: np.var((targets - features @ x)[3:]),
        np.full(3, 0.2),
        constraints={"type": "ineq", "fun": lambda x: 1e-6 - excess(x)},
        method="COBYLA",
        options={"rhobeg": 0.1, "tol": 1e-6},
    )
    assert np.var((targets - features @ answers[-1]["x"])[3:]) < 1.01 * best.fun


def test_l1_and_l2_shrink_standardised_coefficients_as_the_formulas_say():
    # Orthogonal columns whose deviations are powers of two, so the penalties act one by one.
    signs = np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]] * 40)
    deviations, effects = np.array([1024, 1, 0.25]), np.array([2.0, 0.1, -1.0])
    newton = {"method": "gd", "steps": 20}

    def fitted(problem):
        model = new_model(LETTERS, problem, tracker=newton)
        return feed(model, 7 + signs * deviations, signs @ effects, LETTERS)[-1]["x"] * deviations

    assert fitted({"l1": 0.5}) == pytest.approx([1.5, 0, -0.5], abs=1e-6)
    assert fitted({"l2": 1}) == pytest.approx(effects / 2, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "gd"])
@pytest.mark.parametrize("loss", ["huber", "absolute", "geman_mcclure", "welsch"])
def test_a_robust_loss_ignores_a_tenth_of_outliers(method, loss):
    features, targets = plant(500)
    random = np.random.default_rng(1)
    spoilt = targets + (random.random(500) < 0.1) * random.uniform(2, 20, 500)
    errors = estimates(features, spoilt, problem={"loss": loss}, tracker={"method": method})
    assert rms((errors - targets)[250:]) < 1.5 * NOISE


@pytest.mark.parametrize("method", ["auto", "foa-min"])
def test_the_logistic_loss_gives_the_plants_probabilities(method):
    features, _ = plant(2000)
    log_odds = (features - features.mean(axis=0)) @ SLOPES + 1
    labels = np.random.default_rng(1).random(2000) < expit(log_odds)
    model = new_model(problem={"loss": "logistic"}, tracker={"method": method})
    answers = feed(model, features, labels)
    chances = column(answers)
    assert ((chances > 0) & (chances < 1)).all()
    assert rms((chances - expit(log_odds))[1000:]) < 0.06
    assert answers[-1]["x"] == pytest.approx(SLOPES, rel=0.3)
    assert column(answers, "loss") == pytest.approx(-np.log(np.where(labels, chances, 1 - chances)))


def test_a_label_outside_0_and_1_is_rejected():
    with pytest.raises(Rejected, match="y is -1, but the logistic loss needs 0 or 1"):
        tick(new_model(["a"], {"loss": "logistic"}), {"a": 1, "y": -1}, 0)


def test_x_follows_x_format():
    answer = tick(new_model(["a"], x_format="binary", tracker={"x0": 2}), {"a": 1}, 0)
    assert list(decode_array("x", answer["x"])) == [2]
    assert "x" not in tick(new_model(["a"], x_format="none"), {"a": 1}, 0)


@pytest.mark.parametrize(
    ("stream", "words"),
    [
        ({"problem": {"lags": 2}, "tracker": {"method": "gd"}}, 'lags work with method = "auto"'),
        ({"problem": {"lags": 100}}, "problem.lags: 100 lags of 3 features"),
        ({"problem": {"loss": "absolute"}, "tracker": {"corrector": "newton"}}, "needs a Hessian"),
        ({"tracker": {"corrector": "frank-wolfe"}}, "needs a bounded constraint"),
        ({"constraint": {"kind": "box", "lower": [0, 0]}}, "is for 2 unknowns"),
    ],
)
def test_what_cannot_work_is_refused_at_start(stream, words):
    with pytest.raises(ConfigError, match=words):
        new_model(**stream)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"features": ["a", "y"]}, "cannot also be a feature"),
        ({"features": ["a", "b", "a"]}, "'a' is listed twice"),
        ({"lags": -1}, "must be from 0"),
        ({"lags": [0]}, "each lag must be from 1"),
    ],
)
def test_a_contradictory_problem_is_refused(problem, words):
    with pytest.raises(ValueError, match=words):
        new_model(problem=problem)
