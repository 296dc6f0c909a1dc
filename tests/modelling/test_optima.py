"""Each class of model reaches an optimum that is known from a formula or from another solver."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.support.algebra import key_of, solved

BINARY = {"lower": 0, "upper": 1, "integer": True}


def test_load_sharing_gives_every_answer_field():
    heat = np.array([0.06, 0.08, 0.04])
    site = key_of(
        variables={"p": 3},
        constants={"heat": heat.tolist(), "limit": [10, 10, 25]},
        define={"spare": "sum(limit) - sum(p)"},
        minimize="heat @ p**2",
        subject_to={"balance": "sum(p) == load", "limits": "-limit <= p <= limit * soc"},
        soft=["balance"],
    )
    first = site.tick(load=13, soc=1)
    assert first["status"] == "optimal"
    assert first["solution"]["p"] == approx([4, 3, 6]) == first["corrected"]
    assert first["solution"]["spare"] == approx(32)
    assert first["objective"] == approx(heat @ [16, 9, 36])
    assert first["duals"]["balance"] == approx(2 * 0.06 * 4)
    assert first["bounds"]["p"]["upper"] == [10, 10, 25]
    second = site.tick(load=13, soc=[0.05, 1, 1])
    assert second["solution"]["p"] == approx([0.5, 12.5 / 3, 25 / 3])
    assert second["duals"]["limits"] == approx([2 * 0.06 * 0.5 - 2 * 0.04 * 25 / 3, 0, 0])
    assert second["loss"] == approx(first["objective"])
    assert second["grad_norm"] == approx(0.48 * 3**0.5)
    assert second["violation"] == approx(3.5)
    assert second["stationarity"] > 3.5
    third = site.tick(load=13, soc=[0.05, 1, 1])
    assert third["stationarity"] == approx(0, abs=1e-9) == third["violation"]


@pytest.mark.parametrize(
    ("goal", "constraints", "x", "objective"),
    [
        ({"maximize": "[3, 5] @ x"}, ["[[1, 0], [0, 2], [3, 2]] @ x <= [4, 12, 18]"], [2, 6], 36),
        ({"minimize": "sumsq(x - [3, -0.5]) / 2 + norm(x, 1)"}, [], [2, 0], 2.625),
        ({"minimize": "norm(x - [3, 1], inf)"}, ["sum(x) == 0"], [1, -1], 2),
        ({"maximize": "min(x)"}, ["x[0] + 2 * x[1] <= 6"], [2, 2], 2),
        ({"maximize": "sum(x)"}, ["abs(x - [1, 2]) <= 1"], [2, 3], 5),
        ({"minimize": "sumsq(max(x - 1, 0)) - [2, 4] @ x"}, [], [2, 3], -11),
        ({"minimize": "sum(max(abs(x) - 1, 0, x / 2)) + sumsq(x - 9)"}, [], [8.5, 8.5], 15.5),
        ({"minimize": "sum(huber(x[0] - [0, 0, 0, 9])) + x[1]**2"}, [], [1 / 3, 0], 25 / 3),
        ({"maximize": "[3, 4] @ x"}, ["norm(x) <= 5"], [3, 4], 25),
        ({"maximize": "[3, 4] @ x"}, ["sumsq(x) <= 25"], [3, 4], 25),
        ({"minimize": "norm(x - [1, 2]) + 0.1 * sumsq(x)"}, [], [1, 2], 0.5),
        ({"minimize": "sumsq(x - [0.3, 0.4])"}, ["norm(x) >= 1"], [0.6, 0.8], 0.25),
        ({"maximize": "sum(log(x))"}, ["[1, 2] @ x == 4"], [2, 1], np.log(2)),
        ({"maximize": "prod(x)"}, ["sum(x) <= 4", "x >= 0"], [2, 2], 4),
        ({"minimize": "-sumsq(x)"}, ["-1 <= x <= 2"], [2, 2], -8),
        ({"minimize": "sum(exp(x) + 2 * abs(x))"}, [], [0, 0], 2),
        ({"minimize": "sumsq(x * abs(x) - [4, 9])"}, ["x >= 0.1"], [2, 3], 0),
        ({"minimize": "norm([exp(x[0]) - 2, x[1]**3 + x[1] - 2])"}, [], [np.log(2), 1], 0),
        ({"minimize": "sumsq(x)"}, ["[1, -inf] <= x <= inf"], [1, 0], 1),
        (
            {"minimize": "sumsq(norm([[0, 0], [6, 0], [0, 8]] - x, axis=1) - 5)"},
            ["x >= 1"],
            [3, 4],
            0,
        ),
    ],
    ids=lambda each: next(iter(each.values())) if isinstance(each, dict) else "",
)
def test_known_optimum(goal, constraints, x, objective):
    subject_to = {f"c{i}": text for i, text in enumerate(constraints)}
    answer = solved(variables={"x": 2}, subject_to=subject_to, **goal)
    assert answer["status"] == "optimal"
    assert answer["objective"] == approx(objective, rel=1e-7, abs=1e-7)
    assert answer["corrected"] == approx(x, abs=2e-5)


@pytest.mark.parametrize(
    "problem",
    [
        {"minimize": "sumsq(x)", "subject_to": {"c": "sum(x) >= b"}},
        {"minimize": "sumsq(x)", "subject_to": {"c": "-2 * x[0] <= -9 + b", "d": "x[1] == 1"}},
        {"maximize": "[1, 2] @ x", "subject_to": {"c": "sum(x) <= b", "d": "0 <= x"}},
        {"maximize": "[1, 2] @ x", "subject_to": {"c": "norm(x) <= b"}},
        {"minimize": "sum(exp(x))", "subject_to": {"c": "sum(x) == b"}},
        {"minimize": "sumsq(x + 1)", "subject_to": {"c": "b - x[1] <= x[0] <= b + 9"}},
        {"minimize": "sum(abs(x - 9))", "subject_to": {"c": "-9 <= x[0] + 2 * x[1] <= b"}},
    ],
)
def test_a_dual_is_the_slope_of_the_objective_in_the_right_side(problem):
    key = key_of(variables={"x": 2}, **problem)
    below, at, above = (key.tick(b=b) for b in (2.99, 3, 3.01))
    assert at["duals"]["c"] == approx((above["objective"] - below["objective"]) / 0.02, rel=1e-4)


def test_whole_numbers():
    knapsack = solved(
        {"room": 9.5},
        variables={"take": {"size": 4, **BINARY}, "fill": {"lower": 0}},
        maximize="[10, 13, 7, 8] @ take + fill / 10",
        subject_to={"fits": "[4, 6, 3, 4] @ take + fill <= room"},
    )
    assert knapsack["status"] == "optimal"
    assert knapsack["solution"]["take"].tolist() == [0, 1, 1, 0]
    assert knapsack["duals"]["fits"] == approx(0.1)


@pytest.mark.parametrize("steps", [6, 48])
def test_a_battery_schedule_agrees_with_scipy(steps):
    chance = np.random.default_rng(steps)
    load, buy = chance.normal(0.3, 1, steps), chance.uniform(0.2, 0.4, steps)
    answer = solved(
        {"load": load.tolist(), "buy": buy.tolist(), "sell": 0.05, "soc": 1},
        variables={"p": {"size": steps, "lower": -1, "upper": 1}},
        define={"grid": "load + p", "stored": "soc + cumsum(p)"},
        minimize="buy @ max(grid, 0) - sell * sum(max(-p - load, 0))",
        subject_to={"room": "0 <= stored <= 4"},
    )
    eye, sums = np.eye(steps), np.tri(steps)
    peer = linprog(
        np.concatenate([np.zeros(steps), buy, np.full(steps, -0.05)]),
        np.hstack([np.vstack([sums, -sums]), np.zeros((2 * steps, 2 * steps))]),
        np.repeat([3, 1], steps),
        np.hstack([-eye, eye, -eye]),
        load,
        [(-1, 1)] * steps + [(0, None)] * 2 * steps,
    )
    assert answer["status"] == "optimal"
    assert answer["objective"] == approx(peer.fun, rel=1e-6)
    assert answer["solution"]["stored"] == approx(1 + np.cumsum(answer["corrected"]))


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_a_tie_goes_to_the_smallest_sum_of_squares(copies, unit):
    answer = solved(
        {"load": 8 * unit * copies, "limit": [9 * unit, unit, 5 * unit, 9 * unit] * copies},
        variables={"p": 4 * copies},
        constants={"price": [0.3 / unit, 0.3 / unit, 0.3 / unit, 0.31 / unit] * copies},
        minimize="price @ p",
        subject_to={"balance": "sum(p) == load", "limits": "0 <= p <= limit"},
    )
    assert answer["corrected"] / unit == approx([3.5, 1, 3.5, 0] * copies, abs=0.02)
    assert answer["objective"] == approx(2.4 * copies, rel=1e-7)


def test_a_quadratic_of_fields_is_solved_whatever_its_curvature():
    key = key_of(
        variables={"x": {"size": 2, "lower": -1, "upper": 2}}, minimize="x @ P @ x + q @ x"
    )
    assert key.tick(P=[[2, 1], [1, 2]], q=[-2, 2])["corrected"] == approx([1, -1])
    assert key.tick(P=[[1, 1], [1, 1]], q=[-2, -2])["corrected"] == approx([0.5, 0.5])
    assert key.tick(P=[[-1, 0], [0, 1]], q=[0, 0])["corrected"] == approx([2, 0], abs=1e-6)


def test_previous_starts_at_start_and_follows_the_solution():
    ramp = key_of(
        variables={"u": {"start": 5}},
        minimize="(u - wanted)**2",
        subject_to={"ramp": "abs(u - previous(u)) <= 2"},
    )
    assert [ramp.tick(wanted=10)["solution"]["u"] for _ in range(4)] == approx([7, 9, 10, 10])


@pytest.mark.parametrize(
    "text",
    [
        "concat(roll(x, 1), pad(x, 5), pad(x[1:], 4, a[0]), resample(x, 2), diff(x), cumsum(a))",
        "transpose([x, a * x]) @ [[1, 2], [3, 4]] + sum(M * x, axis=0)[:2]",
        "[x, a] @ transpose([x, x**2]) + mean(M @ x) + x @ transpose(M)",
        "where(a > 0 and not a == 2 or a <= -9, x, -x / 2) + a % 2 + round(a / 2) + sign(a)",
        "clip(x, -1, a) + min(M * x, axis=0) + max(a, x, 0) + norm(M - x, 1, axis=1)[0]",
        "huber(x, 0.7) + arctan2(x, a) + 2**x + prod(x) + tanh(x) / exp(x) + norm(a) + min(a)",
    ],
)
def test_a_compiled_expression_agrees_with_numpy(text):
    from tvopt_stream.expressions import evaluate, parse

    fields = {"a": [1, -3, 2], "M": [[1, 2, 3], [-4, 5, 0]]}
    answer = solved(fields, variables={"x": 3}, define={"y": text}, minimize="sumsq(x - a / 2)")
    expected = evaluate(parse(text), (fields | {"x": [0.5, -1.5, 1]}).get)
    assert answer["solution"]["y"] == approx(expected)
