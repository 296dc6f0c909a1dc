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
from tvopt_stream.modelling.solvers.bounds import INFINITE, SortedRows
from tvopt_stream.optim.arrays import Array


class ConvexData:
    """Minimise ½ zᵀ H z + c @ z, with lower ≤ (z, A z) ≤ upper. `load` overwrites every array.

    A small program has H and A as numpy arrays too. The cost is scaled up where it is small, since
    solvers have absolute tolerances.
    """

    def __init__(self, program: Program, *, dense: bool) -> None:
        rows, size = SortedRows(program), program.size
        self.size, self.equalities, self.cone_sizes = size, rows.equalities, program.cones.sizes
        self.integer = program.integer
        matrix, cost = rows.general.matrix, program.cost
        reach, price = _usual_sizes(program, rows)
        scale = 1 / ca.fmin(price, 1)
        hessian, linear = scale * cost.hessian, scale * cost.linear
        numbers = [entries(part) for part in (hessian, linear, matrix, program.cones.matrix)]
        size_of_all = total(ca.fabs(stack([*numbers, program.cones.offset])))
        # The diagonal is always stored, so that a solver's wrapper can add to it in place.
        triangle = ca.project(
            ca.triu(hessian), ca.triu(hessian).sparsity() + ca.Sparsity.diag(size)
        )
        split = np.arange(matrix.size1()) < rows.equalities
        equal, unequal = (take_rows(matrix, np.flatnonzero(part)) for part in (split, ~split))
        matrices = [triangle, equal, unequal, program.cones.matrix]
        summary = stack(
            [size_of_all + largest(rows.lower) + largest(-rows.upper), reach, price * scale]
        )
        outputs = [*matrices, rows.lower, rows.upper, linear, program.cones.offset, summary]
        outputs += [ca.densify(hessian), ca.densify(matrix.T)] if dense else []
        self._load = Buffered([program.parameters], [*outputs[:4], *map(ca.densify, outputs[4:])])
        found = self._load.outputs
        self.triangle, self.A_equal, self.A_unequal, self.cone_matrix = map(_csc, matrices, found)
        self.lower, self.upper, self.c, self.cone_offset, self._summary = found[4:9]
        self.diagonal = self.triangle.indptr[1:] - 1
        """Where H's diagonal is among the entries of `triangle`, its upper half."""
        if dense:
            self.H, self.A = found[9].reshape(size, size), found[10].reshape(-1, size)
        self.sense = np.zeros(len(self.lower), np.int32)
        self.sense[size : size + rows.equalities] = 5  # DAQP's mark of an equality
        self._check = _checker(program, rows, scale, price, [*self._load.inputs, *found[4:6]])

    def load(self, parameters: Array) -> bool:
        """False if a number is not finite."""
        self._load.inputs[0][:] = parameters
        self._load.run()
        return bool(self._summary[0] < 1e300)

    @property
    def reach(self) -> float:
        """How large the variables can be expected to get."""
        return float(self._summary[1])

    @property
    def price(self) -> float:
        """A usual slope of the scaled cost."""
        return float(self._summary[2])

    def check(self, z: Array, multipliers: Array) -> tuple[Array, Array, float, float, float]:
        """z on its bounds, the rows' multipliers, and z's miss, relative duality gap and cost."""
        check = self._check
        check.inputs[3][:], check.inputs[4][:] = z, multipliers
        check.run()
        snapped, of_rows, scores = check.outputs
        return snapped + 0.0, of_rows.copy(), *scores.tolist()


def _usual_sizes(program: Program, rows: SortedRows) -> tuple[SX, SX]:
    """The largest size of variables that a limit implies, and the geometric mean of the slopes."""
    weights = stack([ca.SX.ones(program.size), ca.densify(ca.sum2(ca.fabs(rows.general.matrix)))])
    limits = ca.fabs(stack([rows.lower / weights, rows.upper / weights]))
    reach = ca.mmax(ca.if_else(limits < INFINITE, limits, 0))
    reach = ca.if_else(reach > 0, reach, 1)
    cost = program.cost
    slopes = ca.sparsify(ca.fabs(cost.linear) + reach * ca.fabs(ca.diag(cost.hessian)))
    slopes = stack([entries(slopes), ca.SX(0)])
    counts = slopes > 1e-9 * ca.mmax(slopes)  # the others are rounding
    mean = total(ca.if_else(counts, ca.log(slopes), 0)) / ca.fmax(total(counts), 1)
    return reach, ca.exp(mean)


def _checker(program: Program, rows: SortedRows, scale: SX, price: SX, shared: Any) -> Buffered:
    count, size, cost, cones = rows.lower.numel(), program.size, program.cost, program.cones
    lower, upper = ca.SX.sym("lower", count), ca.SX.sym("upper", count)
    given, scaled = ca.SX.sym("z", size), ca.SX.sym("multiplier", count + sum(cones.sizes))
    z = rows.snapped(given, lower, upper)
    multipliers, of_cones = (
        scaled[:count] / scale,
        take(scaled, range(count, scaled.numel())) / scale,
    )
    matrix = stack([ca.SX.eye(size), rows.general.matrix], size)
    curved = ca.densify(times(cost.hessian, z))
    residual = curved + cost.linear + times(matrix.T, multipliers) - times(cones.matrix.T, of_cones)
    value = ca.densify(times(matrix, z))
    room = ca.if_else(multipliers > 0, upper - value, value - lower)
    room = ca.if_else(room < INFINITE, room, ca.fabs(value))
    in_cones = ca.densify(times(cones.matrix, z) + cones.offset)
    gap = total(ca.fabs(stack([residual * z, multipliers * room, total(of_cones * in_cones)])))
    objective = ca.dot(curved / 2 + cost.linear, z) + cost.offset
    # Where the cost is near zero, the gap is compared with what rounding leaves of its terms.
    terms = ca.dot(ca.fabs(curved) + ca.fabs(cost.linear), ca.fabs(z))
    floor = 1e-6 * terms + 1e-4 * ca.fmin(price, 1)
    scores = stack([rows.miss(z), gap / (ca.fabs(objective) + floor), objective])
    outputs = [z, rows.row_multipliers(multipliers), scores]
    inputs = [program.parameters, lower, upper, given, scaled]
    return Buffered(inputs, [ca.densify(output) for output in outputs], shared)


def _csc(matrix: SX, values: Array) -> Any:
    pattern = matrix.sparsity()
    indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
    result = csc_matrix((values, *indices), shape=matrix.shape)
    result.data = values  # the same memory, which SciPy may have copied
    return result
