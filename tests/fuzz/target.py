"""A fuzz target: one module of `targets`, which has

- `check(data)`, which gives any bytes to a parser, and raises only if the product is at fault;
- `SEEDS`, inputs to start from, and `WORDS`, the tokens of their language;
- perhaps `mutate(data, rng)`, which changes an input and keeps its structure valid.
"""

from importlib import import_module
from pathlib import Path

from tests.fuzz.mutation import mutate_tokens

NAMES = sorted(path.stem for path in Path(__file__).with_name("targets").glob("*.py"))
LONGEST_INPUT = 4096


def load(name):
    return import_module(f"tests.fuzz.targets.{name}")


def mutated(target, data, rng):
    if hasattr(target, "mutate") and rng.random() < 0.6:
        return target.mutate(data, rng)[:LONGEST_INPUT]
    return mutate_tokens(data, target.WORDS, rng)[:LONGEST_INPUT]
