"""The array types of the mathematics, and small operations on them."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import asarray, float64, ndarray
from numpy.typing import ArrayLike, NDArray

from tvopt_stream.optim.errors import WrongShape

Array = NDArray[np.float64]
Matrix = Any
"""A two-dimensional numpy array, or a SciPy sparse matrix."""

EPSILON = float(np.finfo(np.float64).eps)
SHORT = 16
"""Up to this many entries, a vector is measured more quickly as a list."""


def clip(values: Array, low: float | Array, high: float | Array) -> Array:
    """`np.clip`, but quicker on a short vector."""
    return np.minimum(np.maximum(values, low), high)


def median(values: Array) -> float:
    """`np.median`, in a tenth of its time on a short vector."""
    ordered, middle = sorted(values.tolist()), len(values) // 2
    return float(ordered[middle] + ordered[~middle]) / 2


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def length(vector: Array) -> float:
    """A quicker `norm`. It rounds differently, so methods with given settings do not use it."""
    return math.hypot(*vector.tolist()) if len(vector) <= SHORT else norm(vector)


def distance(a: Array, b: Array) -> float:
    """The `length` of a − b."""
    return math.dist(a.tolist(), b.tolist()) if len(a) <= SHORT else norm(a - b)


@lru_cache(maxsize=16)
def identity(size: int) -> Array:
    """Shared, and so read-only."""
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def as_vector(name: str, value: ArrayLike) -> Array:
    vector = asarray(value, float64)
    if vector.ndim != 1:
        raise WrongShape(f"{name} must be a vector, but has shape {vector.shape}")
    return vector


def as_matrix(name: str, value: Any) -> Matrix:
    """`value` itself where it already is a matrix: a frame's data is never copied."""
    if type(value) is not ndarray and not hasattr(value, "tocsr"):
        value = np.asarray(value, np.float64)
    if value.ndim != 2 or 0 in value.shape:
        raise WrongShape(f"{name} must be a matrix, but has shape {value.shape}")
    return value


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, ndarray)


def soft_threshold(points: Array, by: float | Array) -> Array:
    """The proximal map of by·‖x‖₁: every entry moves `by` toward zero, and stops there."""
    return points - clip(points, -by, by)
