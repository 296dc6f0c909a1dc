"""What is refused, what `check` says, and when set points are withheld."""

import pytest

from tests.support.models import Key
from tests.support.plants import oven_problem, plan_problem
from tvopt_stream import Model
from tvopt_stream.ingest.rejection import Reason

U = {"lower": 0, "upper": 1}
PLAN = U | {"size": 5}


@pytest.mark.parametrize(
    ("u", "objective", "cause"),
    [
        (U, "settled(y)", r"write `settled\(field, variable"),
        (U, "settled(y, u, gain=2)", r"write `settled\(field, variable"),
        (U, "settled(y, u)", "needs `slope=`, or a `probe`"),
        (U, "settled(2 * y, u, slope=1)", "must be the name of a field"),
        (U, "settled(y, uu, slope=1)", "must be the name of a variable"),
        (U, "settled(y, u, slope=u)", "a slope cannot hold a variable"),
        (U, "settled(y, u, u, slope=1)", "names a variable twice"),
        (U, "settled(y, u, slope=1) + settled(y, u, slope=2)", "has another call already"),
        ({"lower": 0}, "settled(y, u, slope=1)", "needs `lower` and `upper`"),
        (U | {"probe": 0.1}, "settled(y, u, slope=1)", "has no use"),
        (U | {"probe": 0}, "settled(y, u)", "probe"),
        (U | {"applied": "now"}, "u", "u.applied: is for a variable that is an input"),
        (U, "response(y, u)", "must be plans of one length"),
        (PLAN, "sum(response(y, u, 2 * u))", "bare name"),
        (PLAN | {"probe": 0.5, "integer": True}, "sum(response(y, u))", "at least 1"),
        (PLAN, "sum(response(y, u)) + settled(z, u, slope=1)", "of both"),
    ],
)
def test_a_mistake_is_named(u, objective, cause):
    with pytest.raises(ValueError, match=cause):
        Model(variables={"u": u}, minimize=objective)


def test_a_name_that_is_defined_by_itself_is_refused():
    define = {"a": "b + settled(y, u, slope=1)", "b": "a"}
    with pytest.raises(ValueError, match="defined by itself"):
        Model(variables={"u": U}, define=define, minimize="u", subject_to={"c": "a <= 1"})


def test_a_field_may_be_called_like_the_functions():
    model = Model(variables={"u": 1}, minimize="(u - response - settled)**2")
    assert model.step({"response": 1, "settled": 2})["solution"]["u"] == pytest.approx(3)


def test_a_frame_that_does_not_fit_changes_nothing():
    key = Key({"kind": "model", **oven_problem("S")})
    fields = {"temp": 40, "heater": 40, "wanted": 45, "S": 0.5}
    key.tick(**fields)
    key.rejects(Reason.WRONG_SHAPE, "applied: heater", **fields | {"heater": [1, 2]})
    key.rejects(Reason.WRONG_SHAPE, "the slope", **fields | {"S": [1, 2]})
    key.rejects(Reason.NOT_FINITE, "reading of temp", **fields | {"temp": 1e300})
    key.rejects(Reason.NOT_FINITE, "heater reads 65535", **fields | {"heater": 65535})


@pytest.mark.parametrize(
    ("problem", "says"),
    [(plan_problem(), "never moved"), (plan_problem(probe=5), "in order to learn: u by up to 5")],
)
def test_check_says_whether_the_plant_is_moved_to_learn(problem, says):
    kind = Key({"kind": "model", **problem}).kind
    assert says in dict(kind.details)["probes"]
    assert set(kind.required) == {"temp", "heater", "wanted"}


def test_the_page_knows_a_plan_and_the_limits_as_they_were_written():
    problem = plan_problem(5) | {"kind": "model", "subject_to": {"comfort": "20 <= T <= 23"}}
    display = Key(problem).config.problem.display
    assert (display.limits["T"], display.schedule_lengths) == ((20, 23), {5})
