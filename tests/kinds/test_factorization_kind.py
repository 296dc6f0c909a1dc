import csv
from itertools import islice

import numpy as np
import pytest

from benchmarks.methods import read_ratings, recommend, served
from tests.support.models import Key
from tvopt_stream.codec import pack

pytestmark = pytest.mark.filterwarnings("error")

SMALL = {"kind": "factorization", "rank": 2, "window": 4}
RATINGS = [["ann", 7, 5], ["bob", 7, 1], ["ann", "8", 3]]


def test_new_ids_grow_x_and_are_named():
    key = Key(SMALL)
    first = key.tick(ratings=RATINGS[:1])
    second = key.tick(ratings=[*RATINGS, ["ann", 7.0, 4], ["eve", 9, None]])
    assert (len(first["x"]), len(second["x"])) == (6, 12)
    assert first["new_ids"] == [["user", "ann"], ["item", "7"]]
    assert second["new_ids"] == [["user", "bob"], ["item", "8"]]
    assert "new_ids" not in key.tick(ratings=[])


def test_a_frame_may_ask_for_ratings():
    key = Key(SMALL)
    key.tick(ratings=RATINGS)
    for _ in range(100):
        answer = key.tick(predict=[["ann", "7"], ["bob", 7], ["who", "what"]])
    assert answer["predicted_ratings"] == pytest.approx([5, 1, 3], abs=0.1)


def test_one_rating_a_row_is_estimated_before_it_is_seen():
    named = {**SMALL, "user": "u", "item": "i", "value": "r"}
    estimates = []
    for last in ("1", "5", None):
        key = Key(named)
        assert key.tick(u="1", i="2", r="4")["estimate"] is None
        key.tick(u="1", i="3", r="2")
        answer = key.tick(u="1", i="2", r=last)
        assert answer["target"] == (last and float(last))
        estimates.append(answer["estimate"])
    assert estimates[0] == estimates[1] == estimates[2] > 3
    key.rejects("missing_field", "no field 'u'", user=1, item=2)
    key.rejects("missing_field", "no field 'r'", u=1, i=2, rating=3)


@pytest.mark.parametrize(
    ("reason", "payload"),
    [
        ("wrong_shape", {"ratings": [["new", 1, 5], ["short", 1]]}),
        ("wrong_shape", {"ratings": [[None, 1, 5]]}),
        ("wrong_shape", {"ratings": [["x" * 300, 1, 5]]}),
        ("wrong_shape", {"ratings": 5}),
        ("wrong_shape", {"ratings": [["new", 1, 5]], "predict": [1, 2]}),
        ("not_a_number", {"ratings": [["new", 1, "good"]]}),
        ("not_finite", {"ratings": [["new", 1, 5], ["new", 2, 1e100]]}),
        ("too_many_dimensions", {"ratings": [[n, 7, 5] for n in range(4)]}),
        ("missing_field", {"rating": []}),
    ],
)
def test_a_rejected_frame_adds_no_id_and_no_rating(reason, payload):
    key = Key(SMALL, limits={"dimension": 21})
    key.tick(ratings=RATINGS)
    key.rejects(reason, **payload)


def test_it_continues_bit_for_bit_and_a_new_rank_keeps_the_ratings():
    key, restarted, reranked = Key(SMALL), Key(SMALL), Key({**SMALL, "rank": 1})
    for rating in RATINGS:
        key.tick(ratings=[rating])
    key.skip(ratings=[["eve", 7, 2]])
    assert restarted.take_over(key)
    assert not reranked.take_over(key)
    frame = {"ratings": [["eve", 9, 4]]}
    assert pack(restarted.tick(**frame)) == pack(key.tick(**frame))
    assert len(reranked.tick(**frame)["x"]) == 6 * 2


def test_a_grown_x_is_left_out_unless_asked_for():
    many = [[n, n, 3] for n in range(1000)]
    assert "x" not in Key({"kind": "factorization"}).tick(ratings=many)
    assert len(Key({"kind": "factorization"}, x_format="list").tick(ratings=many)["x"]) == 22_000


def test_on_movielens_foa_min_beats_gd_with_as_many_gradients(data_dir):
    with (data_dir / "movielens_ratings_by_time.csv").open() as file:
        ratings = [row[:3] for row in islice(csv.reader(file), 1, 10_001)]

    def mean_loss(**tracker):
        key = Key({"kind": "factorization"}, tracker={"beta": 20, **tracker})
        return np.mean(
            [key.tick(ratings=ratings[k : k + 100])["loss"] for k in range(0, 10_000, 100)]
        )

    assert mean_loss(zeta=10) < 0.8 * mean_loss(method="gd", steps=2)


def offset_ratings(count, scale=1.0):
    """Ratings that are a user's offset plus an item's plus noise of 0.5, and their exact values."""
    random = np.random.default_rng(0)
    offsets, pairs = random.standard_normal((2, 60)), random.integers(60, size=(count, 2))
    exact = 3 + offsets[0, pairs[:, 0]] + offsets[1, pairs[:, 1]]
    values = scale * (exact + 0.5 * random.standard_normal(count))
    return [[*pair, it] for pair, it in zip(pairs.tolist(), values.tolist(), strict=True)], exact


def error_after(key, ratings, exact):
    """Of the last hundred ratings, as predicted from the others."""
    for first in range(0, len(ratings) - 100, 50):
        key.tick(ratings=ratings[first : first + 50])
    asked = key.tick(predict=[rating[:2] for rating in ratings[-100:]])
    return np.sqrt(np.mean((asked["predicted_ratings"] - exact[-100:]) ** 2))


def test_predictions_draw_on_ratings_that_have_left_the_window():
    assert error_after(Key({**SMALL, "window": 50}), *offset_ratings(3000)) < 0.25


@pytest.mark.parametrize("place", [0, 500])
def test_a_wild_rating_does_not_last(place):
    ratings, exact = offset_ratings(3000)
    ratings[place][2] = 1e9
    assert error_after(Key({**SMALL, "window": 50}), ratings, exact) < 0.3


def test_state_without_history_learns_the_offsets_from_its_window():
    (ratings, exact), problem = offset_ratings(3000), {**SMALL, "window": 2000}
    key, restarted = Key(problem), Key(problem)
    error_after(key, ratings[:-400], exact[:-400])
    state = key.model.state()
    del state["history"]
    assert restarted.model.restore(state)
    assert error_after(restarted, ratings[-500:], exact) < 0.25


def test_on_movielens_it_predicts_better_than_the_factors_alone(data_dir):
    ratings = read_ratings(data_dir / "movielens_ratings_by_time.csv")[:6000]
    batches = [ratings[k : k + 100] for k in range(0, len(ratings), 100)]
    assert served(batches) < 0.98 * recommend(batches, {})[1]
