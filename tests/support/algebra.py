"""Keys of a `model` stream that solve each frame exactly."""

from tests.support.models import Key

RESOLVE = {"method": "gd", "corrector": "solve"}


def key_of(**problem):
    return Key({"kind": "model", **problem}, tracker=RESOLVE)


def solved(fields=None, **problem):
    """The answer to one frame."""
    return key_of(**problem).tick(**(fields or {}))
