"""Work past a stated limit is refused before it starts."""

import numpy as np
import pytest

from tvopt_stream import LeastSquares, ProblemError, Tracker


@pytest.mark.parametrize("key", ["steps", "prediction_steps"])
def test_the_steps_of_a_tick_are_bounded(key):
    Tracker(**{key: 100_000})
    with pytest.raises(ValueError, match=f"{key}: must be at most 100000"):
        Tracker(**{key: 100_001})


def test_a_short_frame_cannot_ask_for_a_huge_hessian():
    with pytest.raises(ProblemError, match="25000000 entries, and at most 4000000 "):
        Tracker(corrector="newton").step(LeastSquares(np.ones((1, 5000)), [1]))
