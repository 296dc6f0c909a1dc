"""A key's answers depend on the config and its own frames alone, to the last bit."""

from copy import copy

import numpy as np
import pytest

from tests.support.algebra import ARM_MODEL, key_of
from tests.support.crashes import kill_under_load
from tvopt_stream.engine.output import to_json
from tvopt_stream.modelling.compiled import Compiled

LIMITS = {"lower": -2, "upper": 2}
SOLVERS = {
    "daqp": ({"size": 3}, "sumsq(p - previous(p)) + sum(abs(p - b))"),
    "piqp": ({"size": 70}, "sum(abs(p - b))"),
    "clarabel": ({"size": 3}, "norm(p - b) + norm(p - previous(p)) / 2"),
    "highs": ({"size": 3, "integer": True}, "sum(abs(p - b))"),
    "ipopt": ({"size": 3}, "sum(sin(3 * p + b))"),
}


def problem(solver):
    variable, objective = SOLVERS[solver]
    return {
        "variables": {"p": variable | LIMITS},
        "minimize": objective,
        "subject_to": {"first": "p[0] >= 3 * b", "last": "p[-1] >= -3 * b"},
        "soft": ["first"],
    }


@pytest.mark.parametrize("solver", SOLVERS)
def test_neither_a_restart_nor_another_key_changes_a_bit(solver):
    readings = np.sin(np.arange(8) * 0.9).tolist()
    unbroken = key_of(**problem(solver))
    expected = [unbroken.tick(b=b) for b in readings]
    assert {each["status"] for each in expected} == {"optimal", "relaxed", "infeasible"}

    key = key_of(**problem(solver))
    for k, b in enumerate(readings):
        if k in (3, 6):
            key, old = key_of(**problem(solver)), key
            assert key.take_over(old)
        if k % 2:
            other = copy(key)
            other.model = key.kind.new()
            other.tick(b=-b / 2)
        assert to_json(key.tick(b=b)) == to_json(expected[k])


def test_a_model_is_compiled_once_for_each_shape_and_not_for_each_key(monkeypatch):
    shapes, compile_it = [], Compiled.__init__

    def counted(self, statement, traits, given, most):
        shapes.append(given["b"])
        compile_it(self, statement, traits, given, most)

    monkeypatch.setattr(Compiled, "__init__", counted)
    key = key_of(variables={"p": 2}, minimize="sumsq(p - b)")
    for b in (1, [1, 2], 2, [3, 4]):
        key.model = key.kind.new()
        assert key.tick(b=b)["corrected"] == pytest.approx(np.broadcast_to(b, 2))
    assert shapes == [(), (2,)]


def test_state_for_other_variables_is_not_taken_over():
    old = key_of(variables={"p": 2}, minimize="sumsq(p - b)")
    old.tick(b=5)
    new = key_of(variables={"p": 3}, minimize="sumsq(p - previous(p) - 1)")
    assert not new.take_over(old)
    assert new.tick()["corrected"] == pytest.approx([1, 1, 1])


def test_kills_under_load_lose_and_change_nothing(tmp_path):
    tally = kill_under_load(tmp_path, None, kills=2, longest_life=0.03, config=ARM_MODEL)
    assert tally.frames > 20
    assert (tally.unanswered, tally.different) == (0, 0)
