"""DAQP, PIQP, Clarabel and HiGHS on one frame's data.

Each solver is built anew for each solve: one that is kept gives other bits after a restart.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import daqp
import numpy as np
import piqp
from scipy import sparse

from tvopt_stream.interrupts import interruptible, solve
from tvopt_stream.modelling.solvers.base import Verdict
from tvopt_stream.modelling.solvers.data import USUAL_SLOPE, ConvexData
from tvopt_stream.optim.arrays import Array


class Attempt(NamedTuple):
    """What a solver says. It is in the data's units, and nothing in it has been checked."""

    verdict: Verdict
    z: Array | None = None
    multipliers: Any = 0.0
    """Of the rows and the cones. Positive at an upper limit."""


class Pull(NamedTuple):
    """½ Σ weights (z - centre)², added to the cost."""

    weights: Array
    centre: Any = None

    def linear(self, slopes: Array) -> Array:
        """The cost's slopes with it. Penalties are capped, or their rounding would drown it."""
        slopes = np.minimum(np.maximum(slopes, -STEEPEST), STEEPEST)
        return slopes if self.centre is None else slopes - self.weights * self.centre


class LinearProgram(NamedTuple):
    """Minimise slopes @ y + offset, with lower ≤ (y, matrix @ y) ≤ upper."""

    slopes: Array
    matrix: Any
    lower: Array
    upper: Array
    integer: Any = False
    offset: float = 0.0


Backend = Callable[[ConvexData, Pull | None, int | None], Attempt]
"""The last argument is the most iterations; None leaves the backend's own limit."""

_DAQP = {-1: Verdict.INFEASIBLE, -3: Verdict.UNBOUNDED, -6: Verdict.INFEASIBLE}
_PIQP = {1: Verdict.SOLVED, -2: Verdict.INFEASIBLE, -3: Verdict.UNBOUNDED}
_BY_NAME = {
    **dict.fromkeys(("Solved", "AlmostSolved", "kOptimal"), Verdict.SOLVED),
    **dict.fromkeys(("PrimalInfeasible", "kInfeasible"), Verdict.INFEASIBLE),
    **dict.fromkeys(("DualInfeasible", "kUnbounded", "kUnboundedOrInfeasible"), Verdict.UNBOUNDED),
}
STEEPEST = 1e4 * USUAL_SLOPE
"""A penalty this steep mostly has the same optimum as a steeper one. The check tells if not."""
WHOLE = 1e-8
"""HiGHS's tolerance in a search, for whole numbers and for rows."""
SMALLEST_ENTRY = 1e-12
"""HiGHS drops entries below this, which is the least that it can be set to."""
LARGE_ENTRIES = 5000
"""Above this, the daemon solves in a child process: PIQP holds the GIL until it is done."""


def solve_daqp(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """A dense active-set method. It fails unless H, with the pull, is positive definite."""
    hessian, linear = data.H, data.c
    if pull is not None:
        hessian, linear = hessian + np.diag(pull.weights), pull.linear(linear)
    z, _, flag, details = daqp.solve(
        *(hessian, linear, data.A, data.upper, data.lower, data.sense),
        primal_tol=_tolerance(data, 1e-9),
        eps_prox=0,
        iter_limit=most or 10_000,
    )
    if flag == 1:
        return Attempt(Verdict.SOLVED, z, details["lam"][data.size :])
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
    with _Pulled(data, pull) as (triangle, linear):
        limits = lower[unequal], upper[unequal], lower[:size], upper[:size]
        triangle, A_equal, A_unequal = map(_without_zeros, (triangle, A_equal, A_unequal))
        problem = triangle, linear, A_equal, lower[equal], A_unequal, *limits
        call = partial(_run_piqp, problem, most or 250, _tolerance(data, 1e-8))
        is_large = triangle.nnz + A_equal.nnz + A_unequal.nnz > LARGE_ENTRIES
        status, z, of_equal, of_unequal = solve(call, is_large=is_large)
    multipliers = np.zeros(len(lower))
    multipliers[equal], multipliers[unequal] = of_equal, of_unequal
    return Attempt(_PIQP.get(status, Verdict.STOPPED), z, multipliers[size:])


def _run_piqp(problem: Any, most: int, tolerance: float) -> tuple[int, Array, Array, Array]:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.max_iter = most
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-12  # the defaults give false verdicts
    settings.eps_abs, settings.eps_rel = tolerance, 1e-13
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-8, 1e-8
    settings.preconditioner_iter = 3  # the data are scaled already
    solver.setup(*problem)
    status, result = solver.solve().value, solver.result
    return status, np.array(result.x), np.array(result.y), result.z_u - result.z_l


def solve_clarabel(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """A sparse interior-point method that takes 2-norms, and is sure of its verdicts."""
    lower, upper = data.lower, data.upper
    rows = sparse.vstack([sparse.eye(data.size), data.A_equal, data.A_unequal], "csr")
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))
    matrix = sparse.vstack([rows[equal], rows[above], -rows[below], -data.cone_matrix], "csc")
    matrix.eliminate_zeros()
    limits = np.concatenate([upper[equal], upper[above], -lower[below], data.cone_offset])
    sizes = [len(equal), len(above) + len(below), *data.cone_sizes]
    with _Pulled(data, pull) as (triangle, linear):
        call = partial(_run_clarabel, (triangle, linear, matrix, limits), sizes, most or 200)
        status, z, duals = solve(call, is_large=triangle.nnz + matrix.nnz > LARGE_ENTRIES)
    parts = np.split(duals, np.cumsum([len(equal), len(above), len(below)]))
    multipliers = np.append(np.zeros(len(lower)), parts[3])
    multipliers[equal], multipliers[above] = parts[:2]
    multipliers[below] -= parts[2]
    return Attempt(_BY_NAME.get(status, Verdict.STOPPED), z, multipliers[data.size :])


def _run_clarabel(problem: Any, sizes: list[int], most: int) -> tuple[str, Array, Array]:
    """`sizes` counts the rows of equalities, of inequalities, and of each 2-norm."""
    import clarabel  # late: most models never need it

    cones = [clarabel.ZeroConeT(sizes[0]), clarabel.NonnegativeConeT(sizes[1])]
    cones += map(clarabel.SecondOrderConeT, sizes[2:])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, most
    settings.direct_solve_method = "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
    result = clarabel.DefaultSolver(*problem, cones, settings).solve()
    return str(result.status), np.array(result.x), np.array(result.z)


def solve_highs(data: ConvexData, pull: Pull | None, most: int | None) -> Attempt:
    """The simplex method, for a linear cost only."""
    options = {"simplex_iteration_limit": most or 1_000_000}
    return solve_linear(LinearProgram(data.c, data.matrix, data.lower, data.upper), options)[0]


def solve_linear(
    program: LinearProgram, options: dict[str, Any], start: Array | None = None
) -> tuple[Attempt, float]:
    """HiGHS, and its bound on the cost. It fills in what `start` lacks, or has as NaN."""
    import highspy  # late, as above

    slopes, matrix, lower, upper, integer, offset = program
    size, matrix, whole = len(slopes), matrix.tocsc(), np.zeros(len(slopes), np.int32)
    whole[:] = integer
    solver = highspy.Highs()
    usual = {"output_flag": False, "parallel": "off", "threads": 1}
    for option, value in {**usual, "small_matrix_value": SMALLEST_ENTRY, **options}.items():
        solver.setOptionValue(option, value)
    counts = size, matrix.shape[0], matrix.nnz, 1, 1, offset  # by columns, and to be minimised
    limits = lower[:size], upper[:size], lower[size:], upper[size:]
    stored = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    status = solver.passModel(*counts, slopes, *limits, *stored, whole)
    if status == highspy.HighsStatus.kError:
        return Attempt(Verdict.STOPPED), -np.inf
    if start is not None and len(known := np.flatnonzero(np.isfinite(start))):
        solver.setSolution(len(known), known.astype(np.int32), start[known])
    # HiGHS reads its time limit as it goes. A callback would have to wait for the GIL at each node.
    with interruptible(lambda: solver.setOptionValue("time_limit", 0.0)):
        if solver.run() == highspy.HighsStatus.kError:  # the caller's own HiGHS has more threads
            solver.setOptionValue("threads", 0)
            solver.run()
    verdict = _BY_NAME.get(solver.getModelStatus().name, Verdict.STOPPED)
    info, found = solver.getInfo(), solver.getSolution()
    bound = info.objective_function_value if verdict is Verdict.SOLVED else -np.inf
    bound = info.mip_dual_bound if whole.any() else bound
    if status != highspy.HighsStatus.kOk:  # it has changed the data, so it proves nothing
        verdict, bound = Verdict.STOPPED, -np.inf
    if not found.value_valid:
        return Attempt(verdict), bound
    multipliers = -np.array(found.row_dual) if found.dual_valid else 0.0
    return Attempt(verdict, np.array(found.col_value), multipliers), bound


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
        return data.triangle, pull.linear(data.c)

    def __exit__(self, *_: object) -> None:
        self._data.triangle.data[self._data.diagonal] = self._diagonal
