"""Each fuzz target on its seeds, on seeded mutations of them, and on every input in `finds`."""

import random
from pathlib import Path

import pytest

from tests.fuzz.target import NAMES, load, mutated

FINDS = sorted(Path(__file__).with_name("finds").glob("*/*"))
# About a second each.
INPUTS = {"expressions": 600, "files": 300, "sparkplug": 800}
INPUTS |= {"configs": 800, "connection": 300, "proposals": 70}
USUAL_INPUTS = 2000

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", NAMES)
def test_seeded_mutations(name):
    target, rng = load(name), random.Random(0)
    inputs = [*target.SEEDS]
    while len(inputs) < INPUTS.get(name, USUAL_INPUTS):
        inputs.append(mutated(target, rng.choice(rng.choice([inputs, target.SEEDS])), rng))
    for data in inputs:
        try:
            target.check(data)
        except Exception as error:
            error.add_note(f"The input was {data!r}")
            raise


@pytest.mark.parametrize("path", FINDS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_past_finds(path):
    load(path.parent.name).check(path.read_bytes())
