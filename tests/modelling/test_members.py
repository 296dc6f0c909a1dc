"""Models with `members`, through the library."""

import numpy as np
import pytest

from tests.support.algebra import RESOLVE
from tvopt_stream import Model
from tvopt_stream.codec import pack, unpack
from tvopt_stream.modelling import model as compiled_models
from tvopt_stream.optim.errors import ProblemError

EACH = {"size": "members", "lower": 0, "upper": 11}
DEPOT = {
    "variables": {"p": EACH},
    "minimize": "sumsq(p - need / hours)",
    "subject_to": {"feeder": "sum(p) <= limit"},
}


def group(**problem):
    return Model(members=True, tracker=RESOLVE, **problem)


def cars(**needs):
    return {name: {"need": need, "hours": 1} for name, need in needs.items()}


def by_name(answer, name="p"):
    return dict(zip(answer["members"], answer["solution"][name].tolist(), strict=True))


@pytest.mark.parametrize(
    ("needs", "expected"),
    [
        ({}, {}),
        ({"a": 10}, {"a": 10}),
        ({"c": 10, "a": 9, "b": 2}, {"a": 7, "b": 0, "c": 8}),
        (dict.fromkeys("abcde", 10), dict.fromkeys("abcde", 3)),
    ],
)
def test_members_share_a_limit(needs, expected):
    answer = group(**DEPOT).step({"limit": 15}, members=cars(**needs))
    assert answer["status"] == "optimal" and answer["members"] == sorted(needs)
    assert by_name(answer) == pytest.approx(expected, abs=1e-5)
    assert answer["x"].shape == answer["prediction"]["p"].shape == (len(needs),)


PLAN = {"size": ["members", 3], "lower": 0, "upper": 4}
MODELS = {
    "shares": ({"p": EACH}, "sum(a * (p - b)**2)", ["sum(p) == 2", "p <= b + 2"]),
    "mean": ({"p": EACH}, "sumsq(p - b) + 9 * (mean(p) - 1)**2", ["p >= mean(a) / 9"]),
    "fair": ({"p": EACH}, "max(b - p) - min(p) / 9 + sumsq(p) / 9", ["a @ p <= 3"]),
    "prices": ({"p": EACH, "z": 1}, "z - b @ p", ["a / 9 <= p <= z", "norm(p, 1) <= 4"]),
    "cone": ({"p": EACH}, "sumsq(p - b)", ["norm(p) <= prod(a) / sum(a)"]),
    "logs": ({"p": EACH}, "-a @ log(p)", ["sum(p) <= 3"]),
    "switches": (
        {"p": EACH, "on": {"size": "members", "lower": 0, "upper": 1, "integer": True}},
        "-a @ p",
        ["1.4 * on <= p <= (b + 1) * on", "sum(p) <= 5"],
    ),
    "plans": (
        {"p": PLAN},
        "sum(p @ [3, 1, 2]) + sumsq(p) + sum(abs(p[:, 0] - previous(p)[:, 0]))",
        ["sum(p, axis=1) == b", "sum(p, axis=0) <= 9", "p <= transpose([a]) + 1"],
    ),
    "sums": ({"p": PLAN}, "sumsq(cumsum(p, axis=1) - c) + sumsq(diff(p, axis=1))", []),
    "columns": ({"p": PLAN}, "sumsq(transpose(p) - past(b, 3)) + sum(max(p, axis=0))", []),
    "own lists": ({"p": PLAN}, "sumsq(p - c) + sumsq(a @ p)", ["min(p, axis=1) >= 0.1"]),
    "in order": ({"p": EACH}, "sumsq(p - b)", ["cumsum(p) <= 2 + p[0] / 9"]),
}


@pytest.mark.parametrize(("name", "count"), [*((name, 3) for name in MODELS), ("fair", 1)])
def test_a_group_is_solved_as_a_model_of_just_that_size(name, count):
    variables, objective, limits = MODELS[name]
    rng = np.random.default_rng(count)
    lists = {"a": rng.uniform(1, 2, count), "b": rng.uniform(1, 3, count)}
    lists["c"] = rng.uniform(0, 3, (count, 3))
    problem = {"minimize": objective, "subject_to": {f"c{i}": c for i, c in enumerate(limits)}}
    members = {f"m{i}": {key: each[i] for key, each in lists.items()} for i in range(count)}
    found = group(variables=variables, **problem).step(members=members)
    # A constant of that name makes "members" an ordinary length.
    exact = Model(variables=variables, constants={"members": count}, tracker=RESOLVE, **problem)
    expected = exact.step(lists)
    assert found["status"] == expected["status"] == "optimal"
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-5, abs=1e-6)
    assert found["x"] == pytest.approx(expected["x"], abs=2e-3)
    for side, limit in expected["bounds"]["p"].items() if count > 1 else ():
        assert np.array(found["bounds"]["p"][side], float) == pytest.approx(np.array(limit, float))
    shapes = [{n: np.shape(d) for n, d in a["duals"].items()} for a in (found, expected)]
    assert shapes[0] == shapes[1]


@pytest.mark.parametrize("name", ["mean", "fair", "logs", "own lists"])
def test_a_group_is_answered_after_its_last_member_has_left(name):
    variables, objective, limits = MODELS[name]
    model = group(
        variables=variables,
        minimize=objective,
        subject_to={f"c{i}": text for i, text in enumerate(limits)},
    )
    model.step(members={"m": {"a": 1.5, "b": 2, "c": [1, 2, 3]}})
    answer = model.step(members={})
    assert (answer["members"], len(answer["solution"]["p"])) == ([], 0)
    assert answer["status"] == "optimal"


def test_forty_joins_and_leaves_take_few_compilations(monkeypatch):
    model, compiled = group(**DEPOT), []
    original = compiled_models.Compiled.__init__
    counted = lambda *args, **more: (compiled.append(1), original(*args, **more))[1]  # noqa: E731
    monkeypatch.setattr(compiled_models.Compiled, "__init__", counted)
    for count in (*range(13, 33), *range(32, 12, -1)):
        answer = model.step({"limit": 15}, members=cars(**{f"m{i}": 9 for i in range(count)}))
        assert answer["solution"]["p"] == pytest.approx([15 / count] * count, abs=1e-5)
    assert len(compiled) == 3  # for 16, 24 and 32 places


def test_previous_and_past_follow_a_member_by_name_and_through_a_restart():
    problem = {
        "variables": {"p": EACH | {"start": 1}},
        "define": {"before": "past(need, 2)[0]"},
        "minimize": "sumsq(p - need)",
        "subject_to": {"ramp": "p <= previous(p) + 1"},
        "period": 1,
    }
    model, steps = group(**problem), [cars(m=9), cars(m=8), cars(m=7, z=6)]
    steps += [cars(a=5, b=5, c=5, m=6, z=7), cars(z=8)]
    answers, restarted = [], group(**problem)
    for members in steps:
        assert restarted.restore(unpack(pack(model.state())))
        answers.append(model.step(members=members))
        assert pack(restarted.step(members=members)) == pack(answers[-1])
    assert by_name(answers[3]) == pytest.approx({"a": 2, "b": 2, "c": 2, "m": 5, "z": 3})
    assert by_name(answers[3], "before") == {"a": 5, "b": 5, "c": 5, "m": 7, "z": 6}
    assert by_name(answers[4]) == pytest.approx({"z": 4})
    assert answers[3]["of_members"] == ["p", "before"]


def test_ahead_learns_of_a_member_what_it_would_learn_of_it_alone():
    """The others come and go around it, and it is away for two frames itself."""
    texts = {"define": {"plan": "ahead(2 * load, 3)"}, "minimize": "sumsq(p)", "period": 3600}
    together = group(variables={"p": "members"}, **texts)
    alone = Model(variables={"p": 1}, tracker=RESOLVE, **texts)
    for k in range(60):
        t, own = 3600.0 * k, {} if k in (30, 31) else {"m": {"load": 2 + np.sin(k * np.pi / 12)}}
        others = {name: {"load": 50.0 + k % 3} for name in "abyz"[: k // 6 % 5]}
        answer = together.step(t=t, members=others | own)
        if own:
            found = answer["solution"]["plan"][:, answer["members"].index("m")]
            assert found == pytest.approx(alone.step(own["m"], t)["solution"]["plan"], rel=1e-6)


def test_the_default_tracker_predicts_for_each_member():
    model = Model(members=True, period=1, **DEPOT)
    for k in range(40):
        members = cars(m=1 + k / 10, z=9 - k / 10) | cars(a=3) if k > 20 else cars(m=1 + k / 10)
        answer = model.step({"limit": 99}, members=members)
    assert answer["prediction"]["p"] == pytest.approx([3, 5, 5], abs=0.02)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"need": 5, "hours": 0}, "divides by it"),
        ({"need": "full", "hours": 1}, "not a number"),
        ({"need": None, "hours": 1}, "no reading"),
        ({"hours": 1}, "no reading"),
        ({"need": [1, 2], "hours": 1}, "another length"),
        ({"need": 1e200, "hours": 1}, "too large"),
    ],
)
def test_a_member_with_a_bad_reading_leaves_and_the_others_go_on(bad, cause):
    answer = group(**DEPOT).step({"limit": 15}, members={"a": bad} | cars(b=10, c=10))
    assert by_name(answer) == pytest.approx({"b": 7.5, "c": 7.5})
    assert list(answer["left"]) == ["a"] and cause in answer["left"]["a"]


def test_a_members_limit_that_divides_by_zero_is_not_taken_for_no_limit():
    model = group(variables={"p": EACH}, maximize="sum(p)", subject_to={"own": "p <= need / hours"})
    answer = model.step(members={"a": {"need": 2, "hours": 1}, "b": {"need": 2, "hours": 0}})
    assert by_name(answer) == pytest.approx({"a": 2})


@pytest.mark.parametrize("size", ["members", ["members", 2]])
def test_a_conflict_names_the_members_that_it_is_about(size):
    total = "p" if size == "members" else "sum(p, axis=1) / 2"
    limits = {"goal": f"{total} >= need", "feeder": "sum(p) <= 999"}
    model = group(variables={"p": EACH | {"size": size}}, minimize="sum(p)", subject_to=limits)
    answer = model.step(members=cars(a=5, b=12, c=11, d=20, e=1))
    assert answer["conflict"] == ["goal", "p.upper", "goal[b]", "goal[d]"]
    assert answer["cause"] == "goal and p.upper cannot hold together for b, d"


def test_a_fault_of_the_group_is_no_members():
    model = group(variables={"p": EACH}, minimize="sumsq(p - need / share - [1, 2] @ pair)")
    with pytest.raises(ProblemError, match="`share` is 0"):
        model.step({"share": 0, "pair": [1, 1]}, members=cars(a=1, b=2))
    with pytest.raises(ProblemError, match="has 3 entries"):
        model.step({"share": 1, "pair": [1, 1, 1]}, members=cars(a=1, b=2))


def test_a_groups_own_list_is_never_taken_for_the_members():
    model = group(variables={"p": EACH}, minimize="sumsq(p - need - offsets)")
    with pytest.raises(ProblemError, match=r"has 3 entries.* has 4 entries"):
        model.step({"offsets": [1, 2, 3, 4]}, members=cars(a=1, b=2, c=3))


def test_each_member_has_its_own_departure():
    model = group(variables={"p": EACH}, minimize="sumsq(p - 3600 * need / until(end))")
    ends = {"a": "10:00", "b": "2026-03-01T12:00Z", "c": "later"}
    members = {name: {"need": 8, "end": end} for name, end in ends.items()}
    answer = model.step(t=1772352000, members=members)  # 08:00
    assert by_name(answer) == pytest.approx({"a": 4, "b": 2})
    assert "not a time" in answer["left"]["c"]


def test_past_the_room_for_variables_those_stay_who_came_first(monkeypatch):
    monkeypatch.setattr("tvopt_stream.kinds.model.forms.MOST_VARIABLES", 3)
    model = group(**DEPOT)
    model.step({"limit": 15}, members=cars(x=1, y=1))
    answer = model.step({"limit": 15}, members=cars(a=1, b=1, x=1, y=1))
    assert answer["members"] == ["a", "x", "y"] and "room for 3 members" in answer["left"]["b"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"members": False}, "needs a table such as members"),
        ({"variables": {"p": [3, "members"]}}, "must come first"),
        ({"variables": {"p": EACH | {"upper": [1, 2]}}}, "the same for all members"),
        ({"minimize": "[1, 2, 3] @ p"}, "their number changes"),
        ({"minimize": "p"}, "add them up"),
    ],
)
def test_mistakes_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        Model(**{"members": True, **DEPOT, **change})
