"""Work past a stated limit is refused before it starts, and the config can raise the limit."""

import numpy as np
import pytest

from tests.support.streams import engine_of, message
from tvopt_stream import LeastSquares, ProblemError, Tracker
from tvopt_stream.errors import ConfigError


def engine(tracker, limits="", problem=""):
    return engine_of(f"""
        limits = {{ {limits} }}
        [streams.s]
        topic = "plant/+/frame"
        problem = {{ kind = "least_squares"{problem} }}
        tracker = {{ {tracker} }}
    """)


@pytest.mark.parametrize("key", ["steps", "prediction_steps"])
def test_the_steps_of_a_tick_are_bounded(key):
    engine(f"{key} = 100_000")
    with pytest.raises(ConfigError, match=rf"{key}: .* write steps = 100001 in \[limits\]"):
        engine(f"{key} = 100_001")
    engine(f"{key} = 100_001", "steps = 100_001")


def one_row(length):
    places = {"rows": [0] * length, "cols": [*range(length)]}
    return {"shape": [1, length], "values": [1] * length, **places}


@pytest.mark.parametrize("tracker", ['corrector = "newton"', 'method = "agt"'])
@pytest.mark.parametrize("matrix", [[[1] * 5000], one_row(5000)], ids=["dense", "sparse"])
def test_a_short_frame_cannot_ask_for_a_huge_hessian(tracker, matrix):
    stream = engine(tracker)
    assert not stream.handle(message({"A": matrix, "b": [1]}))
    (refusal,) = stream.stats.recent_rejections
    assert refusal.reason == "too_many_dimensions"
    assert "25000000 entries, but limits.hessian_entries is 4000000; raise it" in refusal.cause


def test_a_hessian_at_the_limit_is_solved():
    newton, problem = 'corrector = "newton"', f", A = {[[1] * 20]}"
    with pytest.raises(ConfigError, match=r"problem.A: .* limits.hessian_entries is 399"):
        engine(newton, "hessian_entries = 399", problem)
    (answer,) = engine(newton, "hessian_entries = 400", problem).handle(message({"b": [20]}))
    np.testing.assert_allclose(answer["corrected"], 1)


def test_the_library_has_only_the_bound_of_memory():
    Tracker(steps=1_000_000)
    with pytest.raises(ProblemError, match="100020001 entries, and at most 100000000 "):
        Tracker(corrector="newton").step(LeastSquares(np.ones((1, 10_001)), [1]))
