"""`optimal` and `infeasible` hold in any units, beside huge weights, and with negative prices."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

from benchmarks.support import negative_prices
from benchmarks.support.rescaled import KINDS, draw, judge
from tests.support.algebra import key_of, solved
from tvopt_stream import Model
from tvopt_stream.ingest.rejection import Reason
from tvopt_stream.interrupts import Interrupted, interrupt, is_interrupted
from tvopt_stream.modelling.solvers import backends, ipopt_stop
from tvopt_stream.modelling.solvers.starts import moved_on
from tvopt_stream.modelling.variables import Variable, Variables

BINARY = {"lower": 0, "upper": 1, "integer": True}


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_in_random_units(kind):
    chance = np.random.default_rng(1)
    results = Counter(judge(chance, draw(chance, kind, 6), decades=9) for _ in range(40))
    assert results["wrong"] == 0 and results["right"] >= 39


def test_thirty_days_with_negative_prices_reach_the_best_bill():
    key, chance = key_of(**negative_prices.battery(12)), np.random.default_rng(0)
    for _ in range(30):
        day = negative_prices.day(chance, 12)
        answer = key.tick(**{name: np.asarray(value).tolist() for name, value in day.items()})
        assert answer["status"] == "optimal" and answer["gap"] < 1e-4
        assert answer["objective"] == approx(negative_prices.best_bill(**day), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("objective", "limit", "best"),
    [
        ("w * max(abs(x) - 1, 0) + x / 10", "x <= 3", -6.4),
        ("w * abs(x - 0.5) + x**2", "x <= 3", -2),
        ("abs(x)", "w * abs(x) <= -7", 3.5),
    ],
)
def test_a_kink_that_a_field_turns_over_gets_its_global_optimum(objective, limit, best):
    variables = {"x": {"lower": -4, "upper": 3}}
    answer = solved({"w": -2}, variables=variables, minimize=objective, subject_to={"c": limit})
    assert (answer["status"], answer["objective"]) == ("optimal", approx(best, rel=1e-5))


def test_such_a_kink_without_limits_says_that_its_optimum_is_local():
    answer = solved({"w": -1}, variables={"x": 1}, minimize="w * abs(x - 1) + x**2")
    assert (answer["status"], answer["local"]) == ("limit", True)
    assert "has no limit" in answer["cause"]


@pytest.mark.parametrize("penalty", ["abs(short)", "short**2", "max(short, 0)"])
def test_a_huge_penalty_leaves_the_prices_their_say(penalty):
    answer = solved(
        {"price": [0.3, 0.1, 0.2, 0.4]},
        variables={"p": {"size": 4, "lower": 0, "upper": 11000}},
        define={"short": "15000 - sum(p)"},
        minimize=f"price @ p / 1000 + 1e9 * {penalty}",
    )
    assert answer["status"] == "optimal"
    assert answer["corrected"] == approx([0, 11000, 4000, 0], abs=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_big_m_is_tightened_by_the_cost_where_no_limit_is_known(unit):
    answer = solved(
        variables={"x": {"size": 3, "lower": 0}, "on": {"size": 3, **BINARY}},
        minimize=f"[1, 2, 4] @ x / {unit} + [10, 5, 1] @ on",
        subject_to={"need": f"sum(x) >= {3 * unit}", "off": f"x <= {1e9 * unit} * on"},
    )
    assert (answer["status"], answer["objective"]) == ("optimal", approx(11))


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_nonlinear_model_in_odd_units(unit):
    answer = solved(
        {"r": 5 * unit},
        variables={"x": 2},
        maximize="[3, 4] @ x",
        subject_to={"c": "sumsq(x) <= r**2"},
    )
    assert answer["corrected"] / unit == approx([3, 4], rel=1e-4)
    assert "local" not in answer


def test_a_charge_that_rounding_has_left_below_zero_is_no_conflict():
    key = key_of(
        variables={"out": {"size": 4, "lower": 0, "upper": 3}},
        minimize="sum(1 - out)",
        subject_to={"room": "0 <= soc - cumsum(out) <= 10"},
    )
    statuses = [key.tick(soc=soc)["status"] for soc in (-1e-17, -1e-10, -1e-3)]
    assert statuses == ["optimal", "optimal", "infeasible"]


def test_inf_times_zero_is_never_no_limit():
    problem = {"variables": {"p": {"upper": 20}}, "constants": {"c": [np.inf, 5]}, "maximize": "p"}
    key = key_of(**problem, subject_to={"top": "p <= min(c[0] * up, 9)"})
    assert [key.tick(up=up)["objective"] for up in (1, 0)] == approx([9, 0])
    key_of(**problem, subject_to={"top": "p <= c @ up"}).rejects(Reason.NOT_FINITE, up=[0, 1])


def test_a_smooth_plateau_is_left_on_the_same_frame():
    key = key_of(variables={"v": {"lower": 0, "upper": 100}}, maximize="exp(-(v - c)**2 / 20)")
    assert [key.tick(c=c)["solution"]["v"] for c in (10, 90, 30)] == approx([10, 90, 30], abs=1e-3)


def test_a_ramp_holds_from_a_real_zero_and_from_a_given_one():
    ramp = {"minimize": "u", "subject_to": {"ramp": "abs(u - previous(u)) <= 2", "need": "u >= b"}}
    key, restored = (key_of(variables={"u": {"lower": 0}}, **ramp) for _ in range(2))
    assert key.tick(b=0)["objective"] == 0 and restored.take_over(key)
    assert restored.tick(b=5)["status"] == "infeasible"
    assert solved({"b": 5}, variables={"u": {"start": 0}}, **ramp)["status"] == "infeasible"


def knapsack(**settings):
    chance = np.random.default_rng(0)
    weights = chance.integers(20, 100, (5, 40))
    return solved(
        {"weights": weights.tolist(), "value": (weights.mean(0) + chance.random(40)).tolist()},
        variables={"take": {"size": 40, **BINARY}},
        maximize="value @ take",
        subject_to={"fits": "weights @ take <= 1000"},
        **settings,
    )


def test_a_search_ends_at_max_gap_or_says_how_far_off_it_may_be():
    near, stopped = knapsack(max_gap=0.05), knapsack(max_iterations=1)
    assert near["status"] == "optimal" and 0 < near["gap"] <= 0.0501 * near["objective"]
    assert stopped["status"] == "limit" and "max_iterations" in stopped["cause"]
    for one, other in (near, stopped), (stopped, near):
        assert one["objective"] + one["gap"] >= other["objective"]


def market_split(**settings):
    """It has a solution, which a search takes very long to find."""
    chance = np.random.default_rng(0)
    A = chance.integers(0, 100, (5, 40))
    model = Model(
        variables={"x": {"size": 40, **BINARY}},
        minimize="sum(x)",
        subject_to={"split": "A @ x == b"},
        **settings,
    )
    return model, {"A": A, "b": A @ chance.integers(0, 2, 40)}


def test_a_search_that_finds_nothing_within_its_budget_does_not_claim_infeasible():
    model, fields = market_split(max_iterations=1)
    answer = model.step(fields)
    assert (answer["status"], answer["conflict"]) == ("limit", [])
    assert "max_iterations" in answer["cause"]


def test_a_search_can_be_interrupted(monkeypatch):
    model, fields = market_split(max_iterations=10**9)
    raised, interruptible = [], backends.interruptible

    def soon(cancel):
        threading.Timer(0.1, interrupt, [thread]).start()
        return interruptible(cancel)

    def step():
        with pytest.raises(Interrupted):
            model.step(fields)
        raised.append(True)

    monkeypatch.setattr(backends, "interruptible", soon)
    (thread := threading.Thread(target=step, daemon=True)).start()
    thread.join(60)
    assert raised


def test_a_large_nonlinear_solve_stops_at_the_iteration_after_an_interruption(monkeypatch):
    valley = "100 * sumsq(x[1:] - x[:-1]**2) + sumsq(x - a)"
    model = Model(
        variables={"x": 200}, minimize=valley, tracker={"method": "gd", "corrector": "solve"}
    )
    assert model.step({"a": 1})["solution"]["x"] == approx(1)
    looks = []

    def from_the_third_look():
        if len(looks) == 2:
            interrupt(threading.current_thread())
        looks.append(is_interrupted())
        return looks[-1]

    monkeypatch.setattr(ipopt_stop, "is_interrupted", from_the_third_look)
    with ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(model.step, {"a": -2}).exception(60), Interrupted)
    assert looks == [False, False, True]


def test_a_plan_is_moved_on_along_its_rows_with_its_end_left_open():
    variables = Variables({"plan": Variable((2, 3)), "mode": Variable()})
    moved = moved_on(variables, np.arange(7.0), 1)
    assert moved == approx([1, 2, np.nan, 4, 5, np.nan, np.nan], nan_ok=True)


def test_a_hessian_past_the_limit_is_refused_and_a_dense_one_is_right():
    text = "log(sum(exp(x))) + sumsq(x - d)"
    with pytest.raises(ValueError, match="9,000,000 second derivatives"):
        Model(variables={"x": 3000}, minimize=text)
    answer = solved({"d": 1}, variables={"x": 80}, minimize=text)
    assert answer["corrected"] == approx(np.full(80, 1 - 0.5 / 80))
