"""Problems that others wrote, through the real kind, against their published optima."""

from math import inf
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.support.algebra import key_of, solved

QP = Path(__file__).resolve().parents[3] / "shared" / "data" / "qp"

# Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981). By number: the
# optimum, the start, the lower and upper bounds, the objective and the constraints.
# fmt: off
PROBLEMS = {
    6: (0, [-1.2, 1], -inf, inf,
         "(1 - x1)**2",
         "10*(x2 - x1**2) == 0"),
    15: (306.5, [-2, 1], -inf, [0.5, inf],
         "100*(x2 - x1**2)**2 + (1 - x1)**2",
         "x1*x2 >= 1",
         "x1 + x2**2 >= 0"),
    29: (-22.627416997969522, [1, 1, 1], -inf, inf,
         "-x1*x2*x3",
         "x1**2 + 2*x2**2 + 4*x3**2 <= 48"),
    44: (-15, [0, 0, 0, 0], 0, inf,
         "x1 - x2 - x3 - x1*x3 + x1*x4 + x2*x3 - x2*x4",
         "[[1,2],[4,1],[3,4]] @ [x1,x2] <= [8,12,12]",
         "[[2,1],[1,2],[1,1]] @ [x3,x4] <= [8,8,5]"),
    61: (-143.6461422, [0, 0, 0], -inf, inf,
         "4*x1**2 + 2*x2**2 + 2*x3**2 - 33*x1 + 16*x2 - 24*x3",
         "3*x1 - 2*x2**2 == 7",
         "4*x1 - x3**2 == 11"),
    64: (6299.842428, [1, 1, 1], 1e-05, inf,
         "5*x1 + 50000/x1 + 20*x2 + 72000/x2 + 10*x3 + 144000/x3",
         "4/x1 + 32/x2 + 120/x3 <= 1"),
    71: (17.0140173, [1, 5, 5, 1], 1, 5,
         "x1*x4*(x1 + x2 + x3) + x3",
         "x1*x2*x3*x4 >= 25",
         "sumsq([x1, x2, x3, x4]) == 40"),
    78: (-2.91970041, [-2, 1.5, 2, -1, -1], -inf, inf,
         "x1*x2*x3*x4*x5",
         "sumsq([x1,x2,x3,x4,x5]) == 10",
         "x2*x3 == 5*x4*x5",
         "x1**3 + x2**3 == -1"),
    106: (7049.248021, [5000, 5000, 5000, 200, 350, 150, 225, 425],
          [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5,
         "x1+x2+x3",
         "0.0025*(x4+x6) <= 1",
         "0.0025*(x5+x7-x4) <= 1",
         "0.01*(x8-x5) <= 1",
         "x1*x6 - 833.33252*x4 - 100*x1 + 83333.333 >= 0",
         "x2*x7 - 1250*x5 - x2*x4 + 1250*x4 >= 0",
         "x3*x8 - 1250000 - x3*x5 + 2500*x5 >= 0"),
}
# fmt: on


def archives(folder):
    absent = pytest.param(None, marks=pytest.mark.skip(reason=f"{QP} is absent"))
    return sorted((QP / folder).glob("*.npz")) or [absent]


@pytest.mark.parametrize("given_as", ["constants", "fields"])
@pytest.mark.parametrize("path", archives("maros_meszaros"), ids=lambda path: path and path.stem)
def test_maros_meszaros(path, given_as):
    data = dict(np.load(path))
    optimum = data.pop("published")
    most = np.inf if given_as == "constants" else 1e20
    numbers = {name: np.clip(value, -most, most).tolist() for name, value in data.items()}
    answer = solved(
        **{given_as: numbers},
        variables={"x": len(data["q"])},
        minimize="x @ P @ x / 2 + q @ x + r",
        subject_to={"rows": "l <= A @ x <= u"},
    )
    x = answer["corrected"]
    assert answer["status"] == "optimal"
    assert max(*(data["l"] - data["A"] @ x), *(data["A"] @ x - data["u"])) <= 1e-6
    assert x @ data["P"] @ x / 2 + data["q"] @ x + data["r"] == approx(optimum, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("path", archives("robots"), ids=lambda path: path and path.stem)
def test_robots(path):
    data = dict(np.load(path))
    key = key_of(
        variables={"x": data["q"].shape[1]},
        minimize="0.5 * x @ P @ x + q @ x",
        subject_to={"limits": "G @ x <= h"},
    )
    for P, q, G, h, optimum in zip(*(data[n] for n in (*"PqGh", "cost_clarabel")), strict=True):
        answer = key.tick(P=P.tolist(), q=q.tolist(), G=G.tolist(), h=h.tolist())
        x = answer["corrected"]
        assert answer["status"] == "optimal"
        assert (G @ x - h).max() <= 1e-6
        assert x @ P @ x / 2 + q @ x == approx(optimum, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski(number):
    optimum, start, lower, upper, objective, *constraints = PROBLEMS[number]
    names = [f"x{i + 1}" for i in range(len(start))]
    limits = np.broadcast_arrays(start, lower, upper)
    answer = solved(
        variables={
            name: dict(zip(("start", "lower", "upper"), map(float, each), strict=True))
            for name, *each in zip(names, *limits, strict=True)
        },
        minimize=objective,
        subject_to={f"c{i}": text for i, text in enumerate(constraints)},
    )
    assert answer["status"] == "optimal"
    assert answer["objective"] == approx(optimum, rel=1e-6, abs=1e-8)
