"""DAQP, PIQP, Clarabel and HiGHS on one frame's data.

Each solver is built anew for each solve: one that is kept gives other bits after a restart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import daqp
import numpy as np
import piqp
from scipy import sparse

from tvopt_stream.modelling.solvers.base import Verdict
from tvopt_stream.modelling.solvers.data import USUAL_SLOPE, ConvexData
from tvopt_stream.optim.arrays import Array


class Attempt(NamedTuple):
    """What a solver says. It is in the data's units, and nothing in it has been checked."""

    verdict: Verdict
    z: Array | None = None
    multipliers: Any = 0.0
    """Of the bounds, the rows and the cones. Positive at an upper limit."""


class Pull(NamedTuple):
    """½ Σ weights (z - centre)², added to the cost."""

    weights: Array
    centre: Any = 0.0


Backend = Callable[[ConvexData, Pull | None, int | None], Attempt]
"""The last argument is the most iterations; None leaves the backend's own limit."""

_DAQP = {-1: Verdict.INFEASIBLE, -3: Verdict.UNBOUNDED, -6: Verdict.INFEASIBLE}
_PIQP = {1: Verdict.SOLVED, -2: Verdict.INFEASIBLE, -3: Verdict.UNBOUNDED}
_BY_NAME = {
    **dict.fromkeys(("Solved", "AlmostSolved", "kOptimal"), Verdict.SOLVED),
    **dict.fromkeys(("PrimalInfeasible", "kInfeasible"), Verdict.INFEASIBLE),
    **dict.fromkeys(("DualInfeasible", "kUnbounded", "kUnboundedOrInfeasible"), Verdict.UNBOUNDED),
}
NARROW = 1e-3
"""In the data's unit: a range that is too small for Clarabel's own scaling to make up for."""
MOST_NODES = 1000
"""HiGHS's default budget. It bounds a frame's time: a hard schedule may never be proved."""


def solve_daqp(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """A dense active-set method. It fails unless H, with the pull, is positive definite."""
    hessian, linear = data.H, data.c
    if pull is not None:
        hessian, linear = hessian + np.diag(pull.weights), linear - pull.weights * pull.centre
    z, _, flag, details = daqp.solve(
        *(hessian, linear, data.A, data.upper, data.lower, data.sense),
        primal_tol=_tolerance(data, 1e-9),
        eps_prox=0,
        iter_limit=most or 10_000,
    )
    if flag == 1:
        return Attempt(Verdict.SOLVED, z, details["lam"])
    return Attempt(_DAQP.get(flag, Verdict.STOPPED))  # z is then memory that was never written


def solve_piqp(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """A sparse interior-point method."""
    size, split = data.size, data.size + data.equalities
    lower, upper = data.lower, data.upper
    equal: Any = slice(size, split)
    unequal: Any = slice(split, None)
    A_equal, A_unequal = data.A_equal, data.A_unequal
    if data.odd_ranges:
        widths = upper[split:] - lower[split:]
        is_open = (upper[split:] == np.inf) & (lower[split:] == -np.inf)
        rows = A_unequal.tocsr()
        closed, kept = np.flatnonzero(widths == 0), np.flatnonzero((widths > 0) & ~is_open)
        A_equal, A_unequal = sparse.vstack([A_equal, rows[closed]], "csc"), rows[kept].tocsc()
        equal, unequal = np.append(np.arange(size, split), split + closed), split + kept
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.max_iter = most or 250
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-12  # the defaults give false verdicts
    settings.eps_abs, settings.eps_rel = _tolerance(data, 1e-8), 1e-13
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-8, 1e-8
    settings.preconditioner_iter = 3  # the data are scaled already
    with _Pulled(data, pull) as (triangle, linear):
        limits = lower[unequal], upper[unequal], lower[:size], upper[:size]
        triangle, A_equal, A_unequal = map(_without_zeros, (triangle, A_equal, A_unequal))
        solver.setup(triangle, linear, A_equal, lower[equal], A_unequal, *limits)
    verdict = _PIQP.get(solver.solve().value, Verdict.STOPPED)
    result, multipliers = solver.result, np.zeros(len(lower))
    multipliers[:size] = result.z_bu - result.z_bl
    multipliers[equal], multipliers[unequal] = result.y, result.z_u - result.z_l
    return Attempt(verdict, np.array(result.x), multipliers)


def solve_clarabel(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """A sparse interior-point method that takes 2-norms, and is sure of its verdicts."""
    import clarabel  # late: most models never need it

    lower, upper = data.lower, data.upper
    rows = sparse.vstack([sparse.eye(data.size), data.A_equal, data.A_unequal], "csr")
    # As the last resort, it gives a variable with a tiny range a unit of its own.
    widths = (upper - lower)[: data.size]
    units = np.where((widths > 0) & (widths < NARROW), widths, 1.0)
    row_units = np.append(units, np.ones(len(lower) - data.size))
    rows, lower, upper = sparse.diags(1 / row_units) @ rows, lower / row_units, upper / row_units
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below], -data.cone_matrix], "csc")
    matrix = (matrix @ (stretch := sparse.diags(units))).tocsc()
    matrix.eliminate_zeros()
    limits = np.concatenate([upper[equal], upper[above], -lower[below], data.cone_offset])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    cones += map(clarabel.SecondOrderConeT, data.cone_sizes)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, most or 200
    settings.direct_solve_method = "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
    with _Pulled(data, pull) as (triangle, linear):
        hessian, linear, scale = (stretch @ triangle @ stretch).tocsc(), units * linear, 1.0
    if units.min() < 1:
        scale = USUAL_SLOPE / (max(abs(hessian).max(), np.abs(linear).max()) or USUAL_SLOPE)
    cost = scale * hessian, scale * linear
    result = clarabel.DefaultSolver(*cost, matrix, limits, cones, settings).solve()
    parts = np.split(np.array(result.z) / scale, np.cumsum([len(equal), len(above), len(below)]))
    multipliers = np.append(np.zeros(len(lower)), parts[3])
    multipliers[equal], multipliers[above] = parts[:2]
    multipliers[below] -= parts[2]
    multipliers[: len(lower)] /= row_units
    verdict = _BY_NAME.get(str(result.status), Verdict.STOPPED)
    return Attempt(verdict, units * result.x, multipliers)


def solve_highs(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """The simplex method, for a linear cost only."""
    options = {"simplex_iteration_limit": most or 1_000_000}
    return solve_linear(*_linear_data(data), options)


def solve_highs_integer(data: ConvexData, start: Array | None, most: int | None) -> Attempt:
    """Branch and bound, over at most `most` nodes."""
    options = {"mip_max_nodes": most or MOST_NODES, "mip_rel_gap": 1e-6, "mip_abs_gap": 1e-9}
    options["mip_feasibility_tolerance"] = 1e-8
    return solve_linear(*_linear_data(data), options, data.integer, start)


def repair(data: ConvexData, attempt: Attempt) -> Attempt:
    """A tiny step that takes out a solver's last misses, which count where variables are huge."""
    assert attempt.z is not None
    _, matrix, lower, upper = _linear_data(data)
    value = np.append(attempt.z, matrix @ attempt.z)
    lower, upper, size = data.unit * (lower - value), data.unit * (upper - value), data.size
    reach = 1e-7 * data.unit
    lower[:size], upper[:size] = np.maximum(lower[:size], -reach), np.minimum(upper[:size], reach)
    step = solve_linear(np.zeros(size), matrix, lower, upper, {})
    if step.verdict is not Verdict.SOLVED or step.z is None:
        return Attempt(Verdict.STOPPED)
    return attempt._replace(z=attempt.z + step.z / data.unit)


def _linear_data(data: ConvexData) -> tuple[Array, Any, Array, Array]:
    return data.c, sparse.vstack([data.A_equal, data.A_unequal], "csc"), data.lower, data.upper


def solve_linear(
    slopes: Array,
    matrix: Any,
    lower: Array,
    upper: Array,
    options: dict[str, Any],
    integer: Any = None,
    start: Array | None = None,
) -> Attempt:
    """HiGHS on: minimise slopes @ y, with lower ≤ (y, matrix @ y) ≤ upper."""
    import highspy  # late, as above

    size, model = len(slopes), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = slopes
    model.col_lower_, model.col_upper_ = lower[:size], upper[:size]
    model.row_lower_, model.row_upper_ = lower[size:], upper[size:]
    stored = model.a_matrix_
    stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
    if integer is not None:
        model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in integer]
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "parallel": "off", **options}.items():
        solver.setOptionValue(option, value)
    solver.passModel(model)
    if start is not None:
        solver.setSolution(size, np.arange(size, dtype=np.int32), start)
    solver.run()
    verdict = _BY_NAME.get(solver.getModelStatus().name, Verdict.STOPPED)
    found = solver.getSolution()
    if not found.value_valid:
        return Attempt(verdict)
    multipliers = -np.append(found.col_dual, found.row_dual) if found.dual_valid else 0.0
    return Attempt(verdict, np.array(found.col_value), multipliers)


def _without_zeros(matrix: Any) -> Any:
    """A matrix that came as a field stores every entry, though most may be zero."""
    if len(matrix.data) < 2000 or 2 * np.count_nonzero(matrix.data) > len(matrix.data):
        return matrix
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return matrix


def _tolerance(data: ConvexData, usual: float) -> float:
    """For constraints: no looser in the model's own units, as far as rounding allows."""
    return max(usual / max(data.unit / 4, 1), 1e-12)


class _Pulled:
    """H's upper half and c, with a pull added for the length of a `with`."""

    def __init__(self, data: ConvexData, pull: Pull | None) -> None:
        self._data, self._pull = data, pull
        self._diagonal = data.triangle.data[data.diagonal]

    def __enter__(self) -> tuple[Any, Array]:
        data, pull = self._data, self._pull
        if pull is None:
            return data.triangle, data.c
        data.triangle.data[data.diagonal] = self._diagonal + pull.weights
        return data.triangle, data.c - pull.weights * pull.centre

    def __exit__(self, *_: object) -> None:
        self._data.triangle.data[self._data.diagonal] = self._diagonal
