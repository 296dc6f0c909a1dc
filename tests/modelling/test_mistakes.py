"""What `check` and the library say of a model, and of a mistake in one."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from tests.support.algebra import key_of
from tests.support.system import cli
from tvopt_stream import Model, ProblemError
from tvopt_stream.errors import ConfigError

GOOD = {
    "variables": {"p": 3},
    "constants": {"limit": [10, 10, 25]},
    "minimize": "sumsq(p)",
    "subject_to": {"balance": "sum(p) == load"},
}
CONFIG = """
[streams.site]
topic = "site/+"
[streams.site.problem]
kind = "model"
variables = { p = 3, on = { lower = 0, upper = 1, integer = true } }
constants = { limit = [10, 10, inf] }
minimize = "price @ abs(p) + on"
subject_to = { balance = "sum(p) == load", limits = "p <= limt * on" }
soft = ["balance"]
"""


def constraint(text):
    return {"subject_to": {"c": text}}


@pytest.mark.parametrize(
    ("change", "cause", "underlined"),
    [
        ({"minimize": "p**2"}, "minimize: must be one number, but it has 3 entries", "p**2"),
        ({"minimize": "sumsq(pp)"}, "holds no variable; did you mean 'p'", "pp"),
        ({"minimize": "load - abs(p[0])"}, "not convex", "abs(p[0])"),
        ({"minimize": "abs(p[0]) - abs(p[1] - load)"}, "not convex", "abs(p[1] - load)"),
        ({"minimize": "sum(floor(p))"}, "use an `integer` variable", "p"),
        ({"minimize": "p[hour]"}, "must be a constant", "hour"),
        ({"minimize": "price @ p + p[3]"}, "from -3 to 2", "p[3]"),
        ({"minimize": "sum(p / (limit - 10))"}, "holds a 0", "limit - 10"),
        ({"minimize": "sum(ahead(p, 3))"}, "cannot take a variable", "p"),
        ({"minimize": "ahead(load, n) @ p"}, "must be a constant", "n"),
        ({"minimize": "p[0] * previous(load)"}, "takes a variable's name", "load"),
        ({"minimize": "limit.T @ p"}, "transpose(limit)", "limit.T"),
        (constraint("p < limit"), "subject_to.c: write `<=`", "p < limit"),
        (constraint("sum(p)"), "compares with", "sum(p)"),
        (constraint("0 <= p >= 1"), "lower <= value <= upper", "0 <= p >= 1"),
        (constraint("p <= [1, 2]"), "`p` has 3 entries, but `[1, 2]` has 2", "p <= [1, 2]"),
        (constraint("max(p) == load"), "not convex", "max(p)"),
        ({"define": {"load": "max(load, 0)"}}, 'write `field("load")`', "load"),
        ({"variables": {"p": {"integer": True}}}, "is not linear", "sumsq(p)"),
        ({"soft": ["balanse"]}, "soft: no constraint is called 'balanse'; did you mean", None),
        ({"variables": {"p": 3, "q": 1}}, "variables.q: is in neither", None),
        ({"variables": {"p": 3, "limit": 1}}, "constants.limit: is also in `variables`", None),
        ({"variables": {"p": {"size": 3, "upper": [1, 2]}}}, "p.upper: must be one number", None),
        ({"variables": {"p": {"lower": 2, "upper": 1}}}, "no value lies between", None),
        ({"variables": {"p": {"sise": 2}}}, "did you mean 'size'", None),
        ({"variables": {"p": 10**9}}, "must have 1 to 20,000", None),
        ({"variables": {"p": 3000}, "minimize": "sum(cumsum(abs(p)))"}, "coefficients", None),
        ({"constants": {"A": [[1], [1, 2]]}}, "constants.A: its rows differ", None),
        ({"maximize": "sum(p)"}, "needs one of `minimize` and `maximize`", None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_mistake_is_found_before_any_frame(change, cause, underlined):
    with pytest.raises(ConfigError) as caught:
        key_of(**GOOD | change)
    message = str(caught.value)
    assert cause in message and "streams.s.problem" in message
    if underlined:
        *_, line, carets = message.splitlines()
        assert line[carets.index("^") : len(carets)] == underlined


@pytest.mark.parametrize(
    ("change", "name", "solver"),
    [
        ({}, "quadratic", "DAQP"),
        ({"variables": {"p": 99}, "minimize": "max(p)"}, "piecewise-linear", "PIQP"),
        ({"minimize": "sumsq(w * max(p, 0))"}, "piecewise-quadratic", "DAQP"),
        ({"minimize": "norm(p)"}, "linear, with 2-norms", "Clarabel"),
        (constraint("sumsq(p) <= 1"), "nonlinear, convex", "IPOPT"),
        ({"minimize": "sum(sin(p))"}, "nonlinear, solved to a local optimum", "IPOPT"),
    ],
)
def test_the_class_and_the_solver_are_named(change, name, solver):
    details = dict(key_of(**GOOD | change).kind.details)
    assert (details["class"], details["solver"]) == (name, solver)


def test_check_describes_a_model(tmp_path):
    (path := tmp_path / "tvopt.toml").write_text(CONFIG)
    said = " ".join(cli("check", path).stdout.split())
    assert "reads price, load, limt" in said
    assert "variables p[3], on (integer) subject to balance (soft), limits" in said
    assert "class mixed-integer piecewise-linear solver HiGHS" in said
    assert "the constant 'limit' is not used, but 'limt' is read as a field" in said


def test_without_the_extra_only_a_model_is_refused(tmp_path):
    (path := tmp_path / "tvopt.toml").write_text(CONFIG)
    hidden = "import sys, runpy; sys.modules['casadi'] = None; "
    hidden += "runpy.run_module('tvopt_stream', run_name='__main__')"
    check, schema = (
        subprocess.run([sys.executable, "-c", hidden, *words], capture_output=True, text=True)
        for words in (["check", path], ["schema", "config"])
    )
    assert check.returncode == 2 and "pip install 'tvopt-stream[model]'" in check.stderr
    assert "ModelKind" in json.loads(schema.stdout)["$defs"]


def test_the_library_takes_arrays_and_goes_on_from_its_state():
    def make():
        return Model(
            variables={"x": np.int64(2)},
            constants={"A": np.array([[1, 0], [0, 2]])},
            minimize="sumsq(A @ x - b) + sumsq(x - previous(x))",
        )

    model, twin = make(), make()
    assert model.fields == ("b",)
    first = model.step({"b": np.array([2, 5])})
    assert first["solution"]["x"] == approx([1, 2])
    first["corrected"][:] = first["x"][:] = 0  # the caller's own
    with pytest.raises(ProblemError, match="`b` has 3 entries"):
        model.step({"b": (1, 2, 3)})
    assert twin.restore(model.state())
    for each in (model, twin):
        assert each.step({"b": [2, 5]})["solution"]["x"] == approx([1.5, 2.4])
    with pytest.raises(ValueError, match=r"^minimise: unknown key; did you mean 'minimize'"):
        Model(variables={"x": 1}, minimise="x**2")
