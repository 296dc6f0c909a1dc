"""Each of `operations` as loops, for numba to compile.

A function may branch on `ndim`: numba compiles only the branch that fits the arguments.
Compiled code checks no index, so these check the shapes that they are given.
"""

from typing import Any

import numpy as np


def dot(a: Any, b: Any) -> Any:
    if a.ndim == 1 and b.ndim == 1:
        _require(len(a) == len(b))
        total = 0.0
        for k in range(len(b)):
            total += a[k] * b[k]
        return total
    product = np.empty(a.shape[:-1] + b.shape[1:])
    dot_into(a, b, product)
    return product


def dot_into(a: Any, b: Any, product: Any) -> None:
    _require(a.shape[-1] == len(b) and product.shape == a.shape[:-1] + b.shape[1:])
    if a.ndim == 1:
        _combine(a, b, product)
    elif b.ndim == 1:
        for i in range(len(a)):
            total = 0.0
            for k in range(len(b)):
                total += a[i, k] * b[k]
            product[i] = total
    else:
        for i in range(len(a)):
            _combine(a[i], b, product[i])


def _combine(shares: Any, rows: Any, out: Any) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(len(rows)):
        share = shares[k]
        for j in range(len(out)):
            out[j] += share * rows[k, j]


def matmul(a: Any, b: Any) -> Any:
    count, rows, inner = a.shape
    _require(len(b) == count and b.shape[1] == inner)
    product = np.zeros((count, rows, b.shape[2]))
    for table in range(count):
        for i in range(rows):
            for k in range(inner):
                share = a[table, i, k]
                if share != 0:
                    for j in range(b.shape[2]):
                        product[table, i, j] += share * b[table, k, j]
    return product


def vecdot(a: Any, b: Any) -> Any:
    _require(a.shape == b.shape)
    totals = np.zeros(len(a))
    for i in range(len(a)):
        for k in range(a.shape[1]):
            totals[i] += a[i, k] * b[i, k]
    return totals


def argmax(values: Any) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] != values[i]:
            return i
        if values[i] > values[best]:
            best = i
    return best


def argmin(values: Any) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] != values[i]:
            return i
        if values[i] < values[best]:
            best = i
    return best


def numbers(values: Any) -> Any:
    return values


def median(values: Any) -> Any:
    return np.median(values)


def assign(target: Any, values: Any) -> None:
    _require(target.shape == values.shape)
    for index in np.ndindex(target.shape):
        target[index] = values[index]


def divide_rows(table: Any, divisors: Any, out: Any) -> None:
    _require(table.shape == out.shape and len(table) == len(divisors))
    for i in range(len(table)):
        divisor = divisors[i]
        for j in range(table.shape[1]):
            out[i, j] = table[i, j] / divisor


def add_multiple(sums: Any, terms: Any, factor: float) -> None:
    _require(sums.shape == terms.shape)
    for i in range(sums.size):
        sums.flat[i] += factor * terms.flat[i]


def as_column(values: Any) -> Any:
    return np.ascontiguousarray(values).reshape((len(values), 1))


def ones(count: int) -> Any:
    return np.ones(count)


def outers(rows: Any) -> Any:
    count, size = rows.shape
    products = np.empty((count, size * size))
    for row in range(count):
        for i in range(size):
            for j in range(size):
                products[row, i * size + j] = rows[row, i] * rows[row, j]
    return products


def subtract_outers(stack: Any, left: Any, right: Any) -> None:
    count, rows, columns = stack.shape
    _require(left.shape[1:] == (count, rows) and right.shape[1:] == (count, columns))
    for table in range(count):
        for i in range(rows):
            share = left[0, table, i]
            if share != 0:
                for j in range(columns):
                    stack[table, i, j] -= share * right[0, table, j]


def symmetric(stack: Any) -> Any:
    count, size, columns = stack.shape
    _require(size == columns)
    means = np.empty(stack.shape)
    for table in range(count):
        for i in range(size):
            for j in range(size):
                means[table, i, j] = 0.5 * (stack[table, i, j] + stack[table, j, i])
    return means


def plus_identity(stack: Any) -> Any:
    sums = stack.copy()
    for table in range(len(stack)):
        for i in range(min(stack.shape[1:])):
            sums[table, i, i] += 1.0
    return sums


def inverses(stack: Any) -> tuple[Any, Any]:
    """Gauss-Jordan elimination with partial pivoting."""
    count, size, _ = stack.shape
    work, results, determinants = stack.copy(), np.zeros(stack.shape), np.ones(count)
    for table in range(count):
        a, inverse = work[table], results[table]
        for i in range(size):
            inverse[i, i] = 1.0
        for k in range(size):
            best = k
            for i in range(k + 1, size):
                if abs(a[i, k]) > abs(a[best, k]):
                    best = i
            pivot = a[best, k]
            determinants[table] *= abs(pivot)
            for j in range(size):
                a[best, j], a[k, j] = a[k, j], a[best, j] / pivot
                inverse[best, j], inverse[k, j] = inverse[k, j], inverse[best, j] / pivot
            for i in range(size):
                if i != k:
                    share = a[i, k]
                    for j in range(size):
                        a[i, j] -= share * a[k, j]
                        inverse[i, j] -= share * inverse[k, j]
    return results, determinants


def _require(is_met: bool) -> None:
    if not is_met:
        raise ValueError("the shapes of two arrays do not fit")
