"""Linear, quadratic, cone and mixed-integer programs: solvers in turn, until a solution passes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tvopt_stream.modelling.compiler.matrices import places
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers import backends
from tvopt_stream.modelling.solvers.backends import Attempt, Backend, Pull
from tvopt_stream.modelling.solvers.base import (
    COMPILING,
    TOLERANCE,
    Buffered,
    Outcome,
    Solver,
    Verdict,
)
from tvopt_stream.modelling.solvers.data import ConvexData
from tvopt_stream.modelling.solvers.nonlinear import NonlinearSolver
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite

# DAQP is the faster up to about here, and PIQP beyond (benchmarks/model_speed.py).
MOST_DENSE_VARIABLES = 64
MOST_DENSE_ENTRIES = 20_000

# A solution within these ends the search. The gap is twice the most that the cost is too high by.
GOOD_MISS = TOLERANCE / 10
GOOD_GAP = 1e-5

# Ties go to the smallest sum of squares, by a pull toward zero of this share of a usual slope.
# A stronger pull would move the optimum, and a weaker one drown in the solvers' tolerances.
TIE_PULL = 5e-7
HELPER_PULL = 1e-3
"""The share of that pull on a helper variable, which DAQP needs but which should decide no tie."""
POLISH_PULL = 1e3
"""A second solve is pulled this much harder toward the first one's point. That takes out the
first pull's bias, and the rounding that comes with a nearly singular H."""


def make_solver(program: Program, most: int | None) -> Solver:
    """`most` is the budget of iterations."""
    return (NonlinearSolver if program.is_nonlinear else ConvexSolver)(program, most)


class ConvexSolver:
    """A frame whose cost turns out not to be convex goes to the nonlinear solver."""

    def __init__(self, program: Program, most: int | None) -> None:
        self._program, self._most = program, most
        size, hessian = program.size, program.cost.hessian
        is_dense = size <= MOST_DENSE_VARIABLES and size * len(program.rows) <= MOST_DENSE_ENTRIES
        self._is_dense = is_dense and not program.cones.sizes
        self._data = ConvexData(program, dense=self._is_dense)
        self._backends: list[Backend] = [backends.solve_clarabel]
        if not program.cones.sizes:
            self._backends[:0] = [backends.solve_daqp] * is_dense + [backends.solve_piqp]
            self._backends += [backends.solve_highs] * (not hessian.nnz())
        rows, columns = places(hessian)
        self._is_diagonal = bool((rows == columns).all())
        self._may_be_definite = int((rows == columns).sum()) == size
        self._constant_curvature: int | None = None
        self._is_constant = hessian.is_constant()
        self._has_integers = bool(program.integer.any())
        self._tie_weights = np.where(np.arange(size) < program.own, 1.0, HELPER_PULL)

    def solve(self, parameters: Array, start: Array, thorough: bool = False) -> Outcome:
        data = self._data
        if not data.load(parameters):
            raise NotFinite("the fields give the model a coefficient that is not finite")
        if self._has_integers:
            return self._solve_integer(parameters, start if thorough else None)
        if self._is_dense and self._may_be_definite:  # the usual small model, without detours
            verdict, z, multipliers = backends.solve_daqp(data, None, self._most)
            if z is not None:
                z, multipliers, miss, gap, _ = data.check(z, multipliers)
                if miss <= GOOD_MISS and gap <= GOOD_GAP:
                    return Outcome(verdict, z, multipliers)
        curvature = self._curvature()
        if curvature < 0:
            return self._nonlinear.solve(parameters, start, thorough)
        return self._first_good(self._attempts(curvature == 0, self._most), thorough)

    def _attempts(self, has_ties: bool, most: int | None) -> Iterator[tuple[Attempt, bool]]:
        """Each attempt, and whether it was made on the cost as it is."""
        data = self._data
        for backend in self._backends[: 1 + self._is_dense] if has_ties else ():
            weights = TIE_PULL * data.price / data.reach * self._tie_weights
            attempt = backend(data, Pull(weights), most)
            size = 0.0 if attempt.z is None else float(np.abs(attempt.z).max())
            if attempt.verdict is Verdict.SOLVED and 1e-6 < 100 * size < data.reach:
                weights *= data.reach / (10 * size)  # a far limit made the pull too weak
                attempt = backend(data, Pull(weights), most)
            if attempt.verdict is not Verdict.SOLVED or backend is not backends.solve_daqp:
                yield attempt, False
            if attempt.verdict is Verdict.SOLVED:
                polish = Pull(np.full(data.size, POLISH_PULL * weights[0]), attempt.z)
                yield backend(data, polish, most), False
        for backend in self._backends[self._is_dense :]:
            yield backend(data, None, most), True

    def _first_good(self, attempts: Iterator[tuple[Attempt, bool]], thorough: bool) -> Outcome:
        """The first solution that passes the check; or else the best feasible point."""
        best, least, iterate, verdicts = None, np.inf, None, set()
        for (verdict, z, multipliers), is_plain in attempts:
            if verdict is Verdict.INFEASIBLE and not thorough and best is None:
                return Outcome(verdict)
            if verdict is Verdict.UNBOUNDED and is_plain:
                verdicts.add(verdict)
            if z is None or verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
                continue
            z, multipliers, miss, gap, cost = self._data.check(z, multipliers)
            if miss <= GOOD_MISS and gap <= GOOD_GAP and verdict is Verdict.SOLVED:
                return Outcome(verdict, z, multipliers)
            if miss <= TOLERANCE:
                verdicts.add(verdict if is_plain or gap <= GOOD_GAP else Verdict.STOPPED)
                if cost < least:
                    best, least = (z, multipliers), cost
            elif verdict is Verdict.SOLVED and miss > 1e3 * TOLERANCE and not thorough and not best:
                return Outcome(Verdict.INFEASIBLE)  # as when two bounds cross
            elif np.isfinite(miss):
                iterate = z
        ranked = (Verdict.SOLVED, Verdict.UNBOUNDED)
        verdict = next((each for each in ranked if each in verdicts), Verdict.STOPPED)
        return Outcome(verdict, *best) if best else Outcome(verdict, iterate=iterate)

    def _solve_integer(self, parameters: Array, start: Array | None) -> Outcome:
        """Then once more with the whole numbers fixed: for duals, ties and exact feasibility."""
        data, integer = self._data, np.flatnonzero(self._program.integer)
        known = None if start is None else self._complete(parameters, start)[0]
        verdict, z, _ = backends.solve_highs_integer(data, known, self._most)
        if z is None or verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            return Outcome(verdict)
        data.lower[integer] = data.upper[integer] = z[integer] = z[integer].round()
        fixed = self._first_good(self._attempts(True, None), thorough=True)
        if fixed.verdict is Verdict.SOLVED and fixed.z is not None:
            fixed.z[integer] = z[integer] + 0.0
            return fixed._replace(verdict=verdict)
        z, _, miss, _, _ = data.check(z, np.zeros(1))
        return Outcome(verdict, z) if miss <= TOLERANCE else Outcome(Verdict.STOPPED)

    def _curvature(self) -> int:
        """1 if H is positive definite, 0 if it is semidefinite, and -1 otherwise."""
        if self._constant_curvature is not None:
            return self._constant_curvature
        triangle = self._data.triangle
        diagonal = triangle.data[self._data.diagonal]
        rounding = 1e-9 * np.abs(triangle.data).max()
        if self._is_diagonal or not rounding:
            curvature = int(np.sign(diagonal.min()))
        elif diagonal.min() > 0 and _is_definite(triangle, diagonal * (1 - 1e-9)):
            curvature = 1
        else:
            curvature = 0 if _is_definite(triangle, diagonal + rounding) else -1
        if self._is_constant:
            self._constant_curvature = curvature
        return curvature

    @cached_property
    def _nonlinear(self) -> NonlinearSolver:
        with COMPILING:
            return NonlinearSolver(self._program, self._most)

    @cached_property
    def _complete(self) -> Buffered:
        program = self._program
        with COMPILING:
            return Buffered([program.parameters, program.z[: program.own]], [program.completed])


def _is_definite(triangle: Any, diagonal: Array) -> bool:
    """By the signs of the pivots, of a symmetric matrix given as its upper half and diagonal."""
    from scipy.sparse.linalg import splu  # late: slow to import

    above = sparse.triu(triangle, 1)
    matrix = sparse.csc_matrix(above + above.T + sparse.diags(diagonal))
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
