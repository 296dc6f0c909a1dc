"""Models whose units, angles or duals mislead a solver."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from tests.support.algebra import key_of, solved
from tvopt_stream.ingest.rejection import Reason

BINARY = {"lower": 0, "upper": 1, "integer": True}


@pytest.mark.parametrize("half_turn", [np.pi, 180])
def test_an_arm_takes_no_extra_turns_at_a_target_out_of_reach(half_turn):
    key = key_of(
        variables={"q": 3},
        constants={"half": half_turn},
        define={"a": "cumsum(q) * pi / half"},
        minimize="sumsq((q - previous(q)) / half)",
        subject_to={"reach": "[sum(cos(a)), sum(sin(a))] == target"},
        soft=["reach"],
    )
    answers = [key.tick(target=target) for target in ([1, 1], [-1, 1], [5, 0], [1, 0.2])]
    assert [each["status"] for each in answers] == ["optimal", "optimal", "relaxed", "optimal"]
    assert answers[2]["shortfall"] == {"reach": approx(2)}
    assert np.abs(np.diff([each["corrected"] for each in answers], axis=0)).max() <= half_turn


def test_whole_turns_that_the_objective_asks_for_are_kept():
    answer = solved(variables={"q": 1}, minimize="(q - 6 * pi)**2 - cos(q)")
    assert answer["solution"]["q"] == approx(6 * np.pi)


@pytest.mark.parametrize("objective", ["log(x)", "sqrt(x)", "-1 / x"])
def test_an_objective_that_rises_ever_more_slowly_has_no_optimum(objective):
    key = key_of(variables={"x": {"lower": 0}}, maximize=objective, subject_to={"top": "x <= most"})
    key.rejects(Reason.PROBLEM_ERROR, "without end", most=1e20)
    assert key.tick(most=1e8)["solution"]["x"] == approx(1e8, rel=1e-4)


def test_a_tiny_nonlinear_objective_is_still_minimised():
    answer = solved(variables={"x": 1}, minimize="1e-10 * (exp(x) - 3 * x)")
    assert answer["solution"]["x"] == approx(np.log(3), abs=1e-3)


def test_variables_in_units_a_million_apart():
    key = key_of(
        variables={"x": 6}, minimize="sumsq(F @ x - b)", subject_to={"box": "0 <= x <= top"}
    )
    chance = np.random.default_rng(0)
    for _ in range(30):
        F, b = chance.normal(size=(3, 6)), 3 * chance.normal(size=3)
        top = 1e6 ** chance.integers(0, 2, 6)
        answer = key.tick(F=(F / top).tolist(), b=b.tolist(), top=top.tolist())
        best = 2 * lsq_linear(F, b, (0, 1), "bvls").cost
        assert (answer["status"], answer["objective"]) == ("optimal", approx(best, 1e-4, 1e-5))


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_duals_of_a_relaxed_frame_are_those_of_the_last_unit_served(unit):
    key = key_of(
        variables={"p": 3},
        constants={"heat": [0.06, 0.08, 0.04], "limit": [10 * unit, 10 * unit, 25 * unit]},
        minimize="heat @ p**2",
        subject_to={"balance": "sum(p) == load", "limits": "-limit <= p <= limit"},
        soft=["balance"],
    )
    for load, side in (46, 1), (100, 1), (-100, -1):
        duals = key.tick(load=load * unit)["duals"]
        assert duals["balance"] / unit == approx(side * 2 * 0.04 * 25, abs=1e-5)
        assert duals["limits"] / unit == approx(side * np.array([-0.8, -0.4, 0]), abs=1e-5)


def test_the_duals_with_whole_numbers_are_the_prices_of_the_running_units():
    key = key_of(
        variables={"p": 3, "on": {"size": 3, **BINARY}},
        minimize="[20, 30, 50] @ p + 100 * sum(on)",
        subject_to={"balance": "sum(p) == load", "most": "p <= 10 * on", "least": "p >= 2 * on"}
        | {"crew": "sum(on) <= 2"},
    )
    duals = key.tick(load=15)["duals"]
    assert (duals["balance"], duals["crew"]) == approx((30, 0), abs=1e-3)
    assert duals["most"] == approx([-10, 0, 0], abs=1e-3)
    assert duals["least"] == approx([0, 0, 20], abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_charger_that_is_off_gets_exactly_zero(unit):
    answer = solved(
        {"need": 0, "price": np.linspace(0.1, 0.4, 24).tolist()},
        variables={"p": 24, "on": {"size": 24, **BINARY}},
        minimize=f"price @ p / {unit}",
        subject_to={
            "range": f"{1.4 * unit} * on <= p <= {11 * unit} * on",
            "full": "sum(p) >= need",
        },
    )
    assert not answer["corrected"].any()


def test_any_feasible_point_is_optimal_on_a_frame_where_nothing_has_a_price():
    key = key_of(
        variables={"p": {"size": 2, "lower": 0, "upper": 9}},
        maximize="price @ log(p)",
        subject_to={"room": "sum(p) <= 3"},
    )
    free, priced = key.tick(price=[0, 0]), key.tick(price=[1, 2])
    assert (free["status"], free["violation"]) == ("optimal", 0)
    assert priced["solution"]["p"] == approx([1, 2])
