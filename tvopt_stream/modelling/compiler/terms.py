"""A part of a model during compiling: linear in the columns, with fields in its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import casadi as ca
import numpy as np

from tvopt_stream.expressions import Value
from tvopt_stream.modelling.compiler.matrices import (
    SX,
    Indices,
    column,
    column_counts,
    entries,
    picker,
    places,
    sparse,
    stack,
    take,
    times,
    widened,
)


@dataclass(frozen=True, slots=True)
class Term:
    """`slopes @ columns + offset`, with one row for each entry, in numpy's order.

    A column is a variable, or stands for one result of a function that is not linear. So the
    solvers' matrices are read off the terms, and need no differentiation.
    """

    shape: tuple[int, ...]
    slopes: SX
    """As wide as the number of columns when the term was made."""
    offset: SX
    value: SX
    """The expression as it was written, in the model's own variables."""

    @classmethod
    def fixed(cls, value: SX, shape: tuple[int, ...]) -> "Term":
        """A term without variables."""
        value = ca.densify(value)
        return cls(shape, ca.SX(value.size1(), 0), value, value)

    @classmethod
    def constant(cls, value: Value) -> "Term":
        return cls.fixed(column(value), np.shape(value))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_fixed(self) -> bool:
        return bool(self.slopes.size2() == 0)

    @property
    def columns(self) -> Indices:
        """The columns that it depends on."""
        return np.flatnonzero(column_counts(self.slopes))

    @property
    def indices(self) -> Indices:
        """The row of each entry, in the term's shape."""
        return np.arange(self.size).reshape(self.shape)

    def mapped(self, matrix: SX, shape: tuple[int, ...]) -> "Term":
        """`matrix` times its rows."""
        value = ca.densify(times(matrix, self.value))
        if self.is_fixed:
            return Term.fixed(value, shape)
        return Term(
            shape, times(matrix, self.slopes), ca.densify(times(matrix, self.offset)), value
        )

    def picked(self, indices: Indices) -> "Term":
        return self.mapped(picker(indices, self.size), np.shape(indices))

    def summed(self, groups: Indices, shape: tuple[int, ...], weight: float = 1.0) -> "Term":
        """One sum for each row of `groups`."""
        rows = np.arange(len(groups))[:, None]
        return self.mapped(sparse(rows, groups, weight, (len(groups), self.size)), shape)

    def broadcast(self, shape: tuple[int, ...]) -> "Term":
        return self if shape == self.shape else self.picked(np.broadcast_to(self.indices, shape))

    def scaled(self, factors: SX) -> "Term":
        """Each row times its factor, which holds no variable."""
        return self.mapped(ca.diag(factors), self.shape)

    def masked(self, keeps: SX) -> "Term":
        """Zero in the rows that are not kept, even if they are not finite."""
        kept = ca.if_else(take(keeps, places(self.slopes)[0]), entries(self.slopes), 0)
        slopes = ca.SX(self.slopes.sparsity(), ca.densify(kept)) if kept.numel() else self.slopes
        offset, value = (ca.if_else(keeps, each, 0) for each in (self.offset, self.value))
        return Term(self.shape, slopes, offset, value)

    def worth(self, value: SX) -> "Term":
        return replace(self, value=ca.densify(value))

    def __add__(self, other: "Term") -> "Term":
        width = max(self.slopes.size2(), other.slopes.size2())
        slopes = widened(self.slopes, width) + widened(other.slopes, width)
        return Term(self.shape, slopes, self.offset + other.offset, self.value + other.value)

    def __neg__(self) -> "Term":
        return Term(self.shape, -self.slopes, -self.offset, -self.value)

    def __sub__(self, other: "Term") -> "Term":
        return self + -other


def joined(terms: Sequence[Term]) -> Term:
    """All rows of all terms, as one list."""
    width = max(term.slopes.size2() for term in terms)
    return Term(
        (sum(term.size for term in terms),),
        stack([widened(term.slopes, width) for term in terms], width),
        stack([term.offset for term in terms]),
        stack([term.value for term in terms]),
    )
