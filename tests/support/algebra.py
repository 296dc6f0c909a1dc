"""Keys of a `model` stream that solve each frame exactly."""

from tests.support.models import Key

RESOLVE = {"method": "gd", "corrector": "solve"}

# For the frames of `arm`: optimal, relaxed and infeasible ones, with ties, forecasts and memory.
ARM_MODEL = """
[streams.arm]
topic = "plant/+/frame"
period = 0.1

[streams.arm.problem]
kind = "model"
variables = { p = { size = 40, lower = -2, upper = 2 } }
minimize = "sum(abs(p - ahead(b[0], 40))) + abs(p[0] - previous(p)[1]) / 2"
subject_to = { first = "p[0] >= b[1]", stored = "cumsum(p) <= 9", floor = "p[1] >= b[2] - 0.7" }
soft = ["first"]
"""


def key_of(**problem):
    return Key({"kind": "model", **problem}, tracker=RESOLVE)


def solved(fields=None, **problem):
    """The answer to one frame."""
    return key_of(**problem).tick(**(fields or {}))
