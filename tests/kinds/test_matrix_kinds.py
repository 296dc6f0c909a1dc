import json
import tracemalloc

import numpy as np
import pytest

from tests.support.models import Key
from tvopt_stream.codec import pack
from tvopt_stream.errors import ConfigError
from tvopt_stream.ingest.binary import decode_array, encode_array
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.ingest.rejection import Rejected

pytestmark = pytest.mark.filterwarnings("error")

A = [[1, 0], [0, 2], [1, 1]]
SPARSE = {"shape": [3, 2], "rows": [0, 1, 2, 2], "cols": [0, 1, 0, 1], "values": [1, 2, 1, 1]}
SQUARES = {"kind": "least_squares"}
GD = {"method": "gd", "beta": 0.1}


@pytest.mark.parametrize("matrix", [A, SPARSE, encode_array(np.array(A))])
def test_a_matrix_sent_once_is_kept_and_survives_a_restart(matrix):
    key, restarted = (Key(SQUARES, tracker=GD) for _ in range(2))
    key.rejects("missing_field", "send it at least once, or set problem.A", b=[1, 2, 3])
    assert key.tick(A=matrix, b=[1, 2, 3])["x"] == pytest.approx([0.4, 0.7])
    assert restarted.take_over(key)
    answer = key.tick(b=[0.4, None, 2.1])
    assert (answer["loss"], answer["grad_norm"]) == pytest.approx((0.5, 2**0.5))
    assert pack(restarted.tick(b=[0.4, None, 2.1])) == pack(answer)


@pytest.mark.parametrize("matrix", [A, SPARSE])
def test_a_configured_matrix_is_not_stored_and_gives_way_to_a_sent_one(matrix):
    key = Key({**SQUARES, "A": matrix}, tracker=GD)
    assert key.tick(b=[1, 2, 3])["x"] == pytest.approx([0.4, 0.7])
    assert key.model.state()["matrix"] is None
    key.tick(A=[[0, 0]], b=[0])
    assert key.tick(b=[2])["loss"] == 2


def test_a_repeated_matrix_is_read_once_and_no_key_sees_what_another_sent():
    key = Key(SQUARES, tracker=GD)

    def sent(matrix):
        model, text = key.kind.new(), b'{"A": %b, "b": [1]}' % matrix
        model.tick(Frame(0.0, 1.0, Fields(json.loads(text), json=text)), {})
        return model.sent_matrix

    alone = sent(b"[[1, -0.0]]")
    assert sent(b"[[1.0, 0]]") is alone
    assert alone.tobytes() == np.array([1.0, 0.0]).tobytes()
    with pytest.raises(Rejected, match="not a number"):
        sent(b"[[true, 0]]")
    assert sent(b"[[1, 2]]").tolist() == [[1, 2]]
    assert alone.tolist() == [[1, 0]]


def test_the_vector_may_come_from_named_fields():
    key = Key({**SQUARES, "A": A, "b": ["u", "v.w", "gone"]}, tracker=GD)
    assert key.tick(u=1, v={"w": "2"})["x"] == pytest.approx([0.1, 0.4])
    key.rejects("missing_field", "no field 'u'", other=1)


@pytest.mark.parametrize(
    ("reason", "payload"),
    [
        ("wrong_shape", {"b": [1, 2]}),
        ("wrong_shape", {"A": [[1, 2, 3]], "b": [1]}),
        ("wrong_shape", {"A": [[1, 2], [3]], "b": [1, 2]}),
        ("wrong_shape", {"A": {**SPARSE, "rows": [0, 1, 2, 3]}, "b": [1, 2, 3]}),
        ("wrong_shape", {"A": {**SPARSE, "cols": [0, 1, 0.5, 1]}, "b": [1, 2, 3]}),
        ("wrong_shape", {"A": {**SPARSE, "values": [1]}, "b": [1, 2, 3]}),
        ("wrong_shape", {"A": {**SPARSE, "shape": [1e18, 2]}, "b": [1, 2, 3]}),
        ("wrong_shape", {"A": {"shape": [3, 2]}, "b": [1, 2, 3]}),
        ("too_many_dimensions", {"A": {**SPARSE, "shape": [3, 1e18]}, "b": [1, 2, 3]}),
        ("too_many_dimensions", {"A": [[1] * 11], "b": [1]}),
        ("missing_field", {"A": [[5, 5]]}),
        ("no_reading", {"A": [[5, 5]], "b": [None]}),
        ("not_finite", {"A": [[1e200, 1]], "b": [1]}),
        ("not_finite", {"b": [1e200, 1, 1]}),
    ],
)
def test_a_rejected_frame_leaves_the_tracker_the_baseline_and_the_matrix(reason, payload):
    key = Key(SQUARES, baseline=True, limits={"dimension": 10})
    key.tick(A=A, b=[1, 2, 3])
    key.rejects(reason, **payload)


def test_a_skipped_frame_still_hands_over_a_matrix_that_fits():
    key = Key(SQUARES, tracker=GD)
    key.skip(A=A, b=[0, 0, 0])
    key.tick(b=[0, 0, 0])
    key.skip(A=[[1, 2, 3]], b=[0])
    key.skip(A="junk")
    assert key.tick(b=[1, 2, 3])["x"] == pytest.approx([0.4, 0.7])


def test_quadratic_takes_the_symmetric_part_and_needs_all_of_c():
    key = Key({"kind": "quadratic", "l2": 1}, tracker={"method": "gd", "corrector": "newton"})
    key.rejects("wrong_shape", "square", Q=A, c=[1, 2, 3])
    assert key.tick(Q=[[2, 2], [0, 2]], c=[-4, -4])["x"] == pytest.approx([1, 1])
    key.rejects("no_reading", c=[1, None])


def test_localization_follows_a_tag_through_outliers_and_gaps():
    anchors = np.array([[0, 0], [20, 0], [20, 10], [0, 10], [10, -5]])
    key = Key({"kind": "localization", "anchors": anchors.tolist(), "loss": "welsch"})
    for k in range(100):
        tag = np.array([5 + k / 10, 5 + np.sin(k / 10)])
        ranges = np.linalg.norm(anchors - tag, axis=1).tolist()
        ranges[k % 5] = None if k % 2 else ranges[k % 5] + 15
        assert np.linalg.norm(key.tick(ranges=ranges)["corrected"] - tag) < 0.25


def test_the_baseline_is_plain_gd_and_changes_no_prediction():
    problem, tracker = {**SQUARES, "A": A}, {"beta": 0.1, "zeta": 1}
    both, alone = Key(problem, tracker=tracker, baseline=True), Key(problem, tracker=tracker)
    plain = Key(problem, tracker=GD)
    for k in range(5):
        answer = both.tick(b=[k, 2, 3])
        assert answer.pop("baseline_loss") == plain.tick(b=[k, 2, 3])["loss"]
        assert pack(answer) == pack(alone.tick(b=[k, 2, 3]))


def test_gap_and_stationarity_are_published_where_they_mean_something():
    problem, ball = {**SQUARES, "A": A}, {"kind": "l1_ball", "radius": 1}
    assert set(Key(problem).tick(b=[1, 2, 3])) == {"method", "x", "corrected", "loss", "grad_norm"}
    answer = Key(problem, constraint=ball, tracker={"corrector": "frank-wolfe"}).tick(b=[1, 2, 3])
    assert answer["stationarity"] == pytest.approx(1)
    residuals = A @ answer["corrected"] - [1, 2, 3]
    assert 0 <= residuals @ residuals / 2 - 2.4 <= answer["gap"] < 0.01  # least at (0.2, 0.8)


def test_x_can_be_binary_or_left_out():
    answers = {
        form: Key({**SQUARES, "A": A}, x_format=form).tick(b=[1, 2, 3])
        for form in ("list", "binary", "none")
    }
    for name in ("x", "corrected"):
        assert name not in answers["none"]
        assert (
            decode_array(name, answers["binary"][name]).tolist() == answers["list"][name].tolist()
        )


def test_a_changed_config_keeps_what_still_fits():
    old = Key({**SQUARES, "A": A}, tracker=GD)
    old.tick(b=[1, 2, 3])
    for new, fitted, x in (
        (Key({**SQUARES, "A": A, "loss": "huber"}, baseline=True), True, [0.4, 0.7]),
        (Key(SQUARES, constraint={"kind": "box", "upper": 0.5}), False, [0.4, 0.5]),
        (Key({**SQUARES, "A": [[1, 2, 3]]}), False, None),
        (Key({"kind": "quadratic"}), False, None),
        (Key({"kind": "factorization"}), False, None),
    ):
        assert new.take_over(old) is fitted
        assert new.model.state()["tracker"]["x"] == (x and pytest.approx(x))


def test_a_key_costs_under_20_kb():
    kind, b = Key(SQUARES).kind, list(range(10))
    tracemalloc.start()
    models = [kind.new() for _ in range(50)]
    for model in models:
        model.tick(Frame(0.0, 0.1, Fields({"A": np.eye(10).tolist(), "b": b})), {})
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / len(models) < 20_000


BOX = {"kind": "box", "lower": [0, 0, 0]}


@pytest.mark.parametrize(
    ("problem", "stream", "text"),
    [
        (SQUARES, {"tracker": {"method": "foamin"}}, "tracker.method: .*did you mean 'foa-min'"),
        (SQUARES, {"tracker": {"corrector": "frank-wolfe"}}, "tracker.corrector: .*l2_ball"),
        ({**SQUARES, "loss": "absolute"}, {"tracker": {"corrector": "newton"}}, "subgradient"),
        ({"kind": "factorization"}, {"tracker": {"method": "agt"}}, "tracker.method: .*foa-min"),
        ({"kind": "factorization"}, {"constraint": BOX}, "constraint: .*grows"),
        ({**SQUARES, "A": A}, {"constraint": BOX}, "constraint: is for 3 .* has 2"),
        ({**SQUARES, "A": A}, {"tracker": {"x0": [0]}}, "tracker.x0: is for 1 .* has 2"),
        (SQUARES, {"constraint": {**BOX, "upper": -1}}, "constraint.lower: "),
        ({**SQUARES, "A": [[1], [1, 2]]}, {}, "problem.A: .*one length"),
        ({**SQUARES, "A": {**SPARSE, "shape": [2, 2]}}, {}, "problem.A: .*rows"),
        ({**SQUARES, "A": A, "b": ["u"]}, {}, "problem.b: "),
        ({"kind": "quadratic", "Q": A}, {}, "problem.Q: .*square"),
        (
            {"kind": "quadratic"},
            {"tracker": {"corrector": "subgradient", "step_rule": "polyak"}},
            "tracker.lower_bound: .*geometric",
        ),
    ],
)
def test_what_cannot_work_is_refused_at_start(problem, stream, text):
    with pytest.raises(ConfigError, match=text):
        Key(problem, **stream)
