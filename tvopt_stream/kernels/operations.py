"""The array operations that numba lacks, or is slow at, as numpy does them quickest.

`loops` has each of them under the same name, for compiled kernels. They hold no formula of ours.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SHORT = 12
"""Up to this length, spreading a row by a product is quicker than broadcasting it."""

dot: Callable[[Array, Array], Any] = np.ndarray.dot
dot_into: Callable[[Array, Array, Array], object] = np.ndarray.dot
"""The product of vectors and tables, as a result or into the third argument."""
matmul: Callable[[Array, Array], Array] = np.matmul
"""The products of two stacks, table by table."""
vecdot: Callable[[Array, Array], Any] = np.vecdot
"""The products of two tables, row by row."""
argmax: Callable[[Array], Any] = np.ndarray.argmax
argmin: Callable[[Array], Any] = np.ndarray.argmin
"""Both give the first NaN, if there is one."""
numbers: Callable[[Array], list[float]] = np.ndarray.tolist
"""A short vector to loop over."""


def median(values: Array) -> float:
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[~(len(ordered) // 2)]) / 2


def assign(target: Array, values: Array) -> None:
    target[...] = values


def divide_rows(table: Array, divisors: Array, out: Array) -> None:
    np.divide(table, divisors[:, None], out)


def add_multiple(sums: Array, terms: Array, factor: float) -> None:
    """To a table."""
    sums += factor * terms


def as_column(values: Array) -> Array:
    """With a last axis of length 1, to scale rows by."""
    return values[..., None]


@lru_cache(maxsize=64)
def ones(count: int) -> Array:
    """To sum by, which is quicker than `sum`. It is shared, so it must not be changed."""
    return np.ones(count)


def outers(rows: Array) -> Array:
    """Each row's outer product with itself, flat."""
    if rows.shape[1] > SHORT:
        return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    left, right = _spreaders(rows.shape[1])
    products: Array = rows.dot(left) * rows.dot(right)
    return products


def subtract_outers(stack: Array, left: Array, right: Array) -> None:
    """Take from each table the outer product of its rows of `left[0]` and `right[0]`.

    `left[1]` and `right[1]` are zeros: at rank 2 the products go to BLAS, which is several times
    quicker than broadcasting.
    """
    stack -= np.matmul(left.transpose(1, 2, 0), right.transpose(1, 0, 2))


def symmetric(stack: Array) -> Array:
    """The mean of each table and its transpose."""
    return 0.5 * (stack + stack.transpose(0, 2, 1))


def plus_identity(stack: Array) -> Array:
    return stack + _identities(stack.shape)


def inverses(stack: Array) -> tuple[Array, Array]:
    """Each table's inverse, and the size of its determinant."""
    if stack.shape[1] != 2:
        return np.asarray(np.linalg.inv(stack), np.float64), np.abs(np.linalg.det(stack))
    # For 2 × 2 the cofactors are several times quicker than LAPACK.
    adjugates = stack.reshape(-1, 4).dot(_COFACTORS).reshape(-1, 2, 2)
    determinants = np.vecdot(stack[:, 0], adjugates[:, :, 0])
    return adjugates / determinants[:, None, None], np.abs(determinants)


_COFACTORS = np.array([[0.0, 0, 0, 1], [0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]])


@lru_cache(maxsize=16)
def _spreaders(size: int) -> tuple[Array, Array]:
    """Tables that repeat each entry of a row, and the whole row."""
    return np.repeat(np.eye(size), size, axis=1), np.tile(np.eye(size), size)


@lru_cache(maxsize=16)
def _identities(shape: tuple[int, int, int]) -> Array:
    return np.tile(np.eye(shape[1]), (shape[0], 1, 1))
