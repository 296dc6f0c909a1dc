"""One frame's numbers for a linear, quadratic or cone program, scaled for the solvers."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from tvopt_stream.modelling.compiler.matrices import (
    SX,
    column,
    entries,
    largest,
    stack,
    take,
    take_rows,
    times,
    total,
)
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers.base import Buffered
from tvopt_stream.modelling.solvers.bounds import INFINITE, SortedRows
from tvopt_stream.modelling.solvers.sizes import Sizes, cone_sums, finite, geometric_mean, inverse
from tvopt_stream.optim.arrays import Array

# Solvers have absolute tolerances, so a model in watts is scaled to look like one in megawatts.
USUAL_SIZE = 4.0
"""Of a scaled variable."""
USUAL_SLOPE = 30.0
"""Of the scaled cost. PIQP needs the fewest iterations here (benchmarks/model_speed.py): far
below, its own shifts hide the pull that breaks ties."""
PENALTY = 100
"""A slope that is this many times the mean of all is a penalty, and does not set the scale."""
ALIKE = 30
"""Variables whose sizes are within this factor of the middle one share its unit."""


class ConvexData:
    """Minimise ½ yᵀ H y + c @ y, with lower ≤ (y, A y) ≤ upper, where z is `units` times y.

    Each row of A is scaled to a size of 1, and the cost by `scale`. `load` overwrites every array.
    With `dense`, H and A are there as numpy arrays too.
    """

    def __init__(self, program: Program, *, dense: bool) -> None:
        self.rows = rows = SortedRows(program)
        size, cost, cones = program.size, program.cost, program.cones
        self.size, self.equalities, self.cone_sizes = size, rows.equalities, cones.sizes
        self.integer = program.integer
        given, held = ca.SX.sym("unit", size), ca.SX.sym("held", size * bool(self.integer.any()))
        units = ca.if_else(given[0] > 0, given, _common_unit(program, rows))
        matrix, lower, upper, factors = _scaled_rows(program, rows, units, held)
        stretch, by_cone = ca.diag(units), cone_sums(program)
        cone_matrix = times(cones.matrix, stretch)
        cone_factors = ca.densify(
            times(by_cone.T, _to_size_1(times(by_cone, ca.fabs(cone_matrix))))
        )
        cone_matrix = times(ca.diag(cone_factors), cone_matrix)
        hessian, linear = times(stretch, times(cost.hessian, stretch)), units * cost.linear
        slopes = ca.densify(ca.fabs(linear) + USUAL_SIZE * ca.fabs(ca.diag(hessian)))
        scale = USUAL_SLOPE / geometric_mean(slopes * (slopes < PENALTY * geometric_mean(slopes)))
        numbers = (cost.hessian, cost.linear, rows.general.matrix, cones.matrix, cones.offset)
        is_finite = total(ca.fabs(stack([*map(entries, numbers)]))) < np.inf
        hessian, linear = scale * hessian, scale * linear
        # The diagonal is always stored, so that a solver's wrapper can add to it in place.
        pattern = ca.triu(hessian).sparsity() + ca.Sparsity.diag(size)
        split = np.arange(matrix.size1()) < rows.equalities
        equal, unequal = (take_rows(matrix, np.flatnonzero(part)) for part in (split, ~split))
        matrices = [ca.project(ca.triu(hessian), pattern), equal, unequal, cone_matrix]
        low, high = (take(side, size + np.flatnonzero(~split)) for side in (lower, upper))
        odd = total(ca.logic_or(low == high, ca.fmin(-low, high) == np.inf))
        is_usable = ca.logic_and(is_finite, largest(stack([rows.lower, -rows.upper])) < INFINITE)
        self.sizes = sizes = Sizes(program, rows)
        arrays = [
            lower,
            upper,
            stack([scale, scale * cost.offset, ca.mmax(units), is_usable, odd]),
            linear,
            units,
        ]
        arrays += [cone_factors * cones.offset, stack([factors, cone_factors]) / scale]
        arrays += [sizes.usual, sizes.fine, *[hessian, matrix.T] * dense]
        self._load = Buffered(
            [program.parameters, given, held], [*matrices, *map(ca.densify, arrays)]
        )
        self.parameters, self._given, self._held = self._load.inputs
        found = self._load.outputs
        self.triangle, self.A_equal, self.A_unequal, self.cone_matrix = map(_csc, matrices, found)
        self._pattern = _csc(matrix, np.zeros(matrix.nnz()))
        columns = np.array([*equal.sparsity().get_col(), *unequal.sparsity().get_col()])
        self._by_column = np.argsort(columns, kind="stable")
        self.lower, self.upper, self._scalars, self.c, self.units = found[4:9]
        self.usual_sizes, self.fine_sizes = found[11:13]
        self.cone_offset, self.prices = found[9:11]
        """`prices` turn the multipliers of the rows and the cones into the model's own units."""
        self.diagonal = self.triangle.indptr[1:] - 1
        """Where H's diagonal is among the entries of `triangle`, its upper half."""
        if dense:
            self.H, self.A = found[13].reshape(size, size), found[14].reshape(-1, size)
        self.sense = np.zeros(len(self.lower), np.int32)
        self.sense[size : size + rows.equalities] = 5  # DAQP's mark of an equality
        self.scale, self.offset = 1.0, 0.0
        self._closed: Any = ()
        self.unit = 1.0
        """The largest of `units`."""
        self.odd_ranges = 0.0
        """How many inequalities the fields have closed to an equality, or opened on both sides."""

    def load(
        self, parameters: Array, units: Array | None = None, held: Any = np.inf, closed: Any = ()
    ) -> bool:
        """False if a number is too large. `units` are powers of 2; left out, all share one guess.

        The whole numbers are fixed at their entries of `held`. `closed` are places in `lower`: a
        variable there is fixed at its lower bound, and a row at its upper limit.
        """
        self.parameters[:], self._closed = parameters, closed
        if len(self._held):
            self._held[:] = held
        return self.rescale(units)

    def rescale(self, units: Array | None) -> bool:
        if units is None:
            self._given[0] = 0.0
        else:
            self._given[:] = np.where(self.integer, 1.0, units)
        self._load.run()
        self.scale, self.offset, self.unit, is_usable, self.odd_ranges = self._scalars.tolist()
        if len(closed := self._closed):
            at = np.where(closed < self.size, self.lower[closed], self.upper[closed])
            self.lower[closed] = self.upper[closed] = at
            self.odd_ranges += len(closed)
        return bool(is_usable)

    @property
    def matrix(self) -> Any:
        """A, by columns."""
        values = np.concatenate([self.A_equal.data, self.A_unequal.data])
        stored = values[self._by_column], self._pattern.indices, self._pattern.indptr
        return sparse.csc_matrix(stored, self._pattern.shape, copy=True)

    def units_for(self, z: Array | None = None) -> Array:
        """Units that suit a point, or else the variables' usual sizes.

        A variable at 0 gets the size at which it would matter in one of the point's rows.
        """
        sizes = self.usual_sizes
        if z is not None:
            y, signed = z / self.units, self.matrix
            lower, upper = self.lower[self.size :], self.upper[self.size :]
            matrix = abs(signed)
            terms = matrix @ np.abs(y) + np.abs(np.clip(signed @ y, lower, upper))
            weights = matrix.T @ np.divide(1, terms, np.zeros(len(terms)), where=terms > 0)
            reach = np.divide(self.units, weights, self.fine_sizes.copy(), where=weights > 0)
            sizes = np.maximum(np.abs(z), np.clip(reach, self.fine_sizes, sizes))
        ranked = np.sort(sizes if self.integer.all() else sizes[~self.integer])
        middle = ranked[len(ranked) // 2]
        sizes = np.where((sizes < ALIKE * middle) & (middle < ALIKE * sizes), middle, sizes)
        return np.asarray(2 ** np.round(np.log2(sizes / USUAL_SIZE)))


def _scaled_rows(program: Program, rows: SortedRows, units: SX, held: SX) -> tuple[SX, SX, SX, SX]:
    """A, the limits of y and of A y, and each row's factor."""
    size, matrix, floor, ceiling = program.size, rows.general.matrix, rows.floor, rows.ceiling
    lower, upper, free = rows.lower[size:, :], rows.upper[size:, :], units
    if held.numel():
        # Their terms move into the limits. Beside a big M, a solver would not see the other terms.
        is_held = column(program.integer) * (held < np.inf)
        shift = ca.densify(times(matrix, ca.if_else(is_held, held, 0)))
        lower, upper, free = lower - shift, upper - shift, units * (1 - is_held)
        floor, ceiling = (ca.if_else(is_held, held, side) for side in (floor, ceiling))
    matrix = times(matrix, ca.diag(free))
    factors = _to_size_1(matrix)
    # Whether a row without variables holds is left to the check, which allows for rounding.
    lower, upper = (ca.if_else(factors > 0, factors * side, 0) for side in (lower, upper))
    is_unequal = column(np.arange(matrix.size1()) >= rows.equalities)
    lower, upper = lower - is_unequal * (factors == 0), upper + is_unequal * (factors == 0)
    limits = stack([floor / units, lower]), stack([ca.fmax(floor, ceiling) / units, upper])
    return times(ca.diag(factors), matrix), *limits, factors


def _to_size_1(matrix: SX) -> SX:
    return inverse(ca.sqrt(ca.densify(ca.sum2(matrix * matrix))))


def _common_unit(program: Program, rows: SortedRows) -> SX:
    """From the sizes of variables that the limits imply. A power of 2 scales without rounding."""
    sums = ca.densify(ca.sum2(ca.fabs(rows.general.matrix)))
    weights = stack([ca.SX.ones(program.size), inverse(sums)])
    sizes = stack([finite(rows.lower) * weights, finite(rows.upper) * weights])
    usual = geometric_mean(sizes * (sizes > 1e-12 * ca.mmax(sizes)))
    return 2 ** ca.floor(ca.log(usual) / np.log(2) - 1)


def _csc(matrix: SX, values: Array) -> Any:
    pattern = matrix.sparsity()
    indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
    result = sparse.csc_matrix((values, *indices), shape=matrix.shape)
    result.data = values  # the same memory, which SciPy may have copied
    return result
