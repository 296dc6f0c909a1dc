"""One frame's numbers for a linear, quadratic or cone program, and the check of a solution."""

from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from tvopt_stream.modelling.compiler.matrices import (
    SX,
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
from tvopt_stream.modelling.solvers.bounds import INFINITE, SNAP, SortedRows
from tvopt_stream.optim.arrays import Array

# Solvers have absolute tolerances, so a model in watts is scaled to look like one in megawatts.
USUAL_SIZE = 4.0
"""Of a scaled variable."""
USUAL_SLOPE = 30.0
"""Of the scaled cost. PIQP needs the fewest iterations here (benchmarks/model_speed.py): far
below, its own shifts hide the pull that breaks ties."""


class ConvexData:
    """Minimise ½ yᵀ H y + c @ y, with lower ≤ (y, A y) ≤ upper, where y is z in units of `unit`.

    `load` overwrites every array. With `dense`, H and A are there as numpy arrays too.
    """

    def __init__(self, program: Program, *, dense: bool) -> None:
        rows, size = SortedRows(program), program.size
        self.size, self.equalities, self.cone_sizes = size, rows.equalities, program.cones.sizes
        self.integer = program.integer
        matrix, cost, cones = rows.general.matrix, program.cost, program.cones
        given_unit = ca.SX.sym("unit")
        unit = ca.if_else(given_unit > 0, given_unit, _guess_unit(program, rows))
        curvatures = ca.fabs(ca.diag(cost.hessian))
        slope = _geometric_mean(ca.fabs(cost.linear) + USUAL_SIZE * unit * curvatures)
        scale = USUAL_SLOPE / slope
        small_cost = _small_cost(program, ca.fmin(USUAL_SIZE * unit, rows.ceiling - rows.floor))
        hessian, linear = scale * unit * cost.hessian, scale * cost.linear
        numbers = [entries(part) for part in (hessian, linear, matrix, cones.matrix, cones.offset)]
        least_size = largest(stack([rows.lower, -rows.upper]))  # that the limits ask of a value
        is_usable = ca.logic_and(total(ca.fabs(stack(numbers))) < np.inf, least_size < INFINITE)
        # The diagonal is always stored, so that a solver's wrapper can add to it in place.
        pattern = ca.triu(hessian).sparsity() + ca.Sparsity.diag(size)
        split = np.arange(matrix.size1()) < rows.equalities
        equal, unequal = (take_rows(matrix, np.flatnonzero(part)) for part in (split, ~split))
        matrices = [ca.project(ca.triu(hessian), pattern), equal, unequal, cones.matrix]
        low, high = (take(side, size + np.flatnonzero(~split)) for side in (rows.lower, rows.upper))
        odd = total(ca.logic_or(low == high, ca.fmin(-low, high) == np.inf))
        scales = stack([unit, scale, small_cost, is_usable, odd])
        arrays = [rows.lower / unit, rows.upper / unit, scales]
        arrays += [linear, cones.offset / unit, *[hessian, matrix.T] * dense]
        inputs = [program.parameters, given_unit]
        self._load = Buffered(inputs, [*matrices, *map(ca.densify, arrays)])
        found = self._load.outputs
        self.triangle, self.A_equal, self.A_unequal, self.cone_matrix = map(_csc, matrices, found)
        self.lower, self.upper, self._scales, self.c, self.cone_offset = found[4:9]
        self.diagonal = self.triangle.indptr[1:] - 1
        """Where H's diagonal is among the entries of `triangle`, its upper half."""
        if dense:
            self.H, self.A = found[9].reshape(size, size), found[10].reshape(-1, size)
        self.sense = np.zeros(len(self.lower), np.int32)
        self.sense[size : size + rows.equalities] = 5  # DAQP's mark of an equality
        self._check = _checker(program, rows, [self._load.inputs[0], *found[4:7]])
        self.unit = 1.0
        self.odd_ranges = 0.0
        """How many inequalities the fields have closed to an equality, or opened on both sides."""

    def load(self, parameters: Array, unit: float = 0.0) -> bool:
        """False if a number is too large. A `unit` is a power of 2; with 0, it is guessed."""
        inputs = self._load.inputs
        inputs[0][:], inputs[1][0] = parameters, unit
        self._load.run()
        self.unit, _, _, is_usable, self.odd_ranges = self._scales.tolist()
        return bool(is_usable)

    def check(self, y: Array, multipliers: Any) -> tuple[Array, Array, float, float, float]:
        """z on its bounds, the rows' multipliers, and z's miss, relative duality gap and cost."""
        check = self._check
        check.inputs[4][:], check.inputs[5][:] = y, multipliers
        check.run()
        snapped, of_rows, scores = check.outputs
        miss, gap, cost = scores.tolist()
        return snapped + 0.0, of_rows.copy(), miss, gap, cost


def _guess_unit(program: Program, rows: SortedRows) -> SX:
    """From the sizes of variables that the limits imply. A power of 2 scales without rounding."""
    weights = stack([ca.SX.ones(program.size), ca.densify(ca.sum2(ca.fabs(rows.general.matrix)))])
    sizes = ca.fabs(stack([rows.lower / weights, rows.upper / weights]))
    usual = _geometric_mean(ca.if_else(sizes < INFINITE, sizes, 0))
    return 2 ** ca.floor(ca.log(usual) / np.log(2) - 1)


def _small_cost(program: Program, ways: SX) -> SX:
    """A thousandth of what one variable usually changes the cost by, over its entry of `ways`."""
    cost = program.cost
    changes = ca.densify(ways * (ca.fabs(cost.linear) + ways * ca.fabs(ca.diag(cost.hessian))))
    usual, least = _geometric_mean(changes), ca.mmin(ca.if_else(changes > 0, changes, np.inf))
    # With variables in very different units, the mean is far above the changes that matter.
    return 1e-3 * ca.fmin(usual, ca.fmax(100 * least, 1e-5 * usual))


def _geometric_mean(sizes: SX) -> SX:
    """Of those that are more than rounding; 1 if there are none."""
    sizes = stack([entries(ca.sparsify(sizes)), ca.SX(0)])
    counts = sizes > 1e-12 * ca.mmax(sizes)
    return ca.exp(total(ca.if_else(counts, ca.log(sizes), 0)) / ca.fmax(total(counts), 1))


def _checker(program: Program, rows: SortedRows, shared: list[Array]) -> Buffered:
    """It works in the model's own units, and takes H, c and A from the fields again."""
    count, size, cost, cones = rows.lower.numel(), program.size, program.cost, program.cones
    lengths = (count, count, 5, size, count + sum(cones.sizes))
    lower, upper, scales, y, scaled = inputs = [ca.SX.sym("given", length) for length in lengths]
    unit, scale, small_cost = scales[0], scales[1], scales[2]
    finest = 1 / ca.fmax(unit, 1)
    y = rows.snapped(ca.if_else(ca.fabs(y) <= SNAP * finest, 0, y), lower, upper, finest)
    z, multipliers = unit * y, scaled[:count] / scale
    of_cones = take(scaled, range(count, scaled.numel())) / scale
    matrix = stack([ca.SX.eye(size), rows.general.matrix], size)
    curved = ca.densify(times(cost.hessian, z))
    residual = curved + cost.linear + times(matrix.T, multipliers) - times(cones.matrix.T, of_cones)
    value = ca.densify(times(matrix, y))
    room = ca.if_else(multipliers > 0, upper - value, value - lower)
    room = unit * ca.fmin(room, ca.fabs(value) + USUAL_SIZE)  # a far limit would blow up rounding
    in_cones = ca.densify(times(cones.matrix, z) + cones.offset)
    gap = total(ca.fabs(stack([residual * z, multipliers * room, total(of_cones * in_cones)])))
    objective = ca.dot(curved / 2 + cost.linear, z) + cost.offset
    # Where the cost is near zero, the gap is compared with what rounding leaves of its terms.
    terms = ca.dot(ca.fabs(curved) + ca.fabs(cost.linear), ca.fabs(z))
    worth = ca.fabs(objective) + 1e-4 * terms + small_cost
    # A variable in much smaller units than the rest has a slope that only looks negligible. So the
    # slope also counts over the way that would change the cost by a tenth, if the limits allow it.
    slopes = ca.fabs(cost.linear) + ca.sqrt(worth * ca.fabs(ca.densify(ca.diag(cost.hessian))))
    way = ca.if_else(slopes > 0, ca.fmin(0.1 * worth / slopes, unit * (upper - lower)[:size]), 0)
    gap = ca.fmax(gap, ca.mmax(ca.fabs(residual) * way))
    scores = stack([rows.miss(z), gap / worth, objective])
    outputs = [z, rows.row_multipliers(multipliers), scores]
    return Buffered([program.parameters, *inputs], [*map(ca.densify, outputs)], shared)


def _csc(matrix: SX, values: Array) -> Any:
    pattern = matrix.sparsity()
    indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
    result = csc_matrix((values, *indices), shape=matrix.shape)
    result.data = values  # the same memory, which SciPy may have copied
    return result
