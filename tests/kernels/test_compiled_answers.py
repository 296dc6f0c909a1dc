"""Compiled kernels give the answers of plain numpy."""

import json
import os
import subprocess

import numpy as np
import pytest

from tests.support.examples import EXAMPLES, predictions_for, samples_of
from tests.support.system import CLI
from tvopt_stream.kernels.kernel import is_compiled

pytestmark = pytest.mark.skipif(not is_compiled(), reason="needs TVOPT_KERNELS=numba")


@pytest.mark.parametrize(("name", "field"), [("tag", "x"), ("calibration", "estimate")])
def test_the_answers_are_those_of_plain_numpy(name, field):
    frames = [sample.payload for sample in samples_of(name, 1000, jump_every=30, jitter=0.5)]
    done = subprocess.run(
        [*CLI, "replay", EXAMPLES / f"{name}.toml", "-"],
        input="\n".join(map(json.dumps, frames)),
        env=os.environ | {"TVOPT_KERNELS": "numpy"},
        capture_output=True,
        text=True,
        check=True,
    )
    plain = [json.loads(line)[field] for line in done.stdout.splitlines()]
    compiled = [answer[field] for answer in predictions_for(name, frames)]
    np.testing.assert_allclose(compiled, plain, atol=1e-6)
    assert compiled != plain  # Sums in another order: it was not numpy twice.
