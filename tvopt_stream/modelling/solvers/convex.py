"""Linear, quadratic, cone and mixed-integer programs: solvers in turn, until a solution passes."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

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
from tvopt_stream.modelling.solvers.certificates import has_ray, is_definite
from tvopt_stream.modelling.solvers.data import USUAL_SIZE, USUAL_SLOPE, ConvexData
from tvopt_stream.modelling.solvers.nonlinear import NonlinearSolver
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite

# DAQP's time grows with the cube of the size; it is the faster up to about here.
MOST_DENSE_VARIABLES = 64
MOST_DENSE_ENTRIES = 20_000

# A solution within these ends the search. The gap is twice the most that the cost is too high by.
GOOD_MISS = TOLERANCE / 10
GOOD_GAP = 1e-5
FAIR_GAP = 1e-2
"""If no attempt does better, a solver's own "solved" is believed up to here. Near a cost of zero,
the gap that the check finds is mostly rounding."""

MOST_RESCALINGS = 2
SIZE_RANGE = 30
"""A point that is this many times larger or smaller than expected is solved for again."""

# Ties go to the smallest sum of squares, by a pull toward zero of this share of a usual slope.
# A stronger pull would move the optimum, and a weaker one drown in the solvers' tolerances.
TIE_PULL = 1.5e-6
HELPER_PULL = 1e-3
"""The share of that pull on a helper variable, which DAQP needs but which should decide no tie."""
POLISH_PULL = 300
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
        weight = TIE_PULL * USUAL_SLOPE / USUAL_SIZE
        self._tie_pull = Pull(weight * np.where(np.arange(size) < program.own, 1.0, HELPER_PULL))
        self._polish_weights = np.full(size, POLISH_PULL * weight)

    def solve(self, parameters: Array, start: Array, thorough: bool = False) -> Outcome:
        data = self._data
        if not data.load(parameters, 1.0 if self._has_integers else 0.0):
            raise NotFinite("a field is so large that the model cannot be solved")
        if self._has_integers:
            return self._solve_integer(parameters, start if thorough else None)
        if self._is_dense and self._may_be_definite:  # the usual small model, without detours
            verdict, y, multipliers = backends.solve_daqp(data, None, self._most)
            if y is not None:
                z, multipliers, miss, gap, _ = data.check(y, multipliers)
                if miss <= GOOD_MISS and gap <= GOOD_GAP:
                    return Outcome(verdict, z, multipliers)
        curvature = self._curvature()
        if curvature < 0:
            return self._nonlinear.solve(parameters, start, thorough)
        expected = SIZE_RANGE * USUAL_SIZE * data.unit
        outcome = self._first_good(self._attempts(not curvature, self._most, parameters), thorough)
        if outcome.verdict is Verdict.INFEASIBLE or data.cone_sizes:
            return outcome
        # The pull gives even an unbounded program a solution, and solvers' verdicts can be false.
        is_far = outcome.z is None or np.abs(outcome.z).max() > expected
        if not curvature and (is_far or outcome.verdict is not Verdict.SOLVED) and has_ray(data):
            return Outcome(Verdict.UNBOUNDED)
        is_false = outcome.verdict is Verdict.UNBOUNDED
        return outcome._replace(verdict=Verdict.STOPPED) if is_false else outcome

    def _attempts(
        self, has_ties: bool, most: int | None, parameters: Array | None
    ) -> Iterator[tuple[Attempt, bool]]:
        """Each attempt, and whether it was made on the cost as it is.

        With `parameters`, the data are loaded again where a point shows the unit to be wrong.
        """
        data, rescalings = self._data, MOST_RESCALINGS
        daqp_needs_pull = self._is_dense and (has_ties or not self._may_be_definite)
        pulled = self._backends[: daqp_needs_pull + has_ties]
        plain = self._backends[self._is_dense :]
        for backend, pull in [(b, self._tie_pull) for b in pulled] + [(b, None) for b in plain]:
            attempt = backend(data, pull, most)
            while (
                parameters is not None and rescalings and (unit := _better_unit(attempt, data.unit))
            ):
                rescalings -= 1
                data.load(parameters, unit)
                attempt = backend(data, pull, most)
            can_polish = pull is not None and attempt.verdict is Verdict.SOLVED
            if not (can_polish and backend is backends.solve_daqp):
                yield attempt, pull is None
            if can_polish:
                yield backend(data, Pull(self._polish_weights, attempt.z), most), False
            elif attempt.verdict is Verdict.SOLVED and data.unit > 1 and not data.cone_sizes:
                yield backends.repair(data, attempt), True

    def _first_good(self, attempts: Iterator[tuple[Attempt, bool]], thorough: bool) -> Outcome:
        """The first solution that passes the check; or else the best feasible point."""
        best, least, iterate = None, np.inf, None
        verdicts: set[Verdict] = set()
        for (verdict, y, multipliers), is_plain in attempts:
            believed = not thorough and best is None
            if verdict is Verdict.INFEASIBLE and believed:
                return Outcome(verdict)
            if verdict is Verdict.UNBOUNDED and is_plain:
                verdicts.add(verdict)
            if y is None or verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
                continue
            z, multipliers, miss, gap, cost = self._data.check(y, multipliers)
            if miss <= GOOD_MISS and gap <= GOOD_GAP:
                return Outcome(Verdict.SOLVED, z, multipliers)
            if miss <= TOLERANCE:
                if gap <= (FAIR_GAP if is_plain and verdict is Verdict.SOLVED else GOOD_GAP):
                    verdicts.add(Verdict.SOLVED)
                if cost < least:
                    best, least = (z, multipliers), cost
            elif verdict is Verdict.SOLVED and believed and miss > 1e-3 * self._data.unit:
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
        z[integer] = z[integer].round()
        data.load(parameters, _power_of_2(max(np.abs(z).max() / USUAL_SIZE, 1)))
        data.lower[integer] = data.upper[integer] = z[integer] / data.unit
        fixed = self._first_good(self._attempts(True, None, None), thorough=True)
        if fixed.verdict is Verdict.SOLVED:
            return fixed._replace(verdict=verdict)
        z, _, miss, _, _ = data.check(z / data.unit, 0.0)
        return Outcome(verdict, z) if miss <= TOLERANCE else Outcome(Verdict.STOPPED)

    def _curvature(self) -> int:
        """1 if H leaves no ties, 0 if it is only semidefinite, and -1 otherwise."""
        if self._constant_curvature is not None:
            return self._constant_curvature
        triangle = self._data.triangle
        diagonal = triangle.data[self._data.diagonal]
        rounding = 1e-9 * np.abs(triangle.data).max()
        if self._is_diagonal or not rounding:
            # Helper variables follow the own ones, so they need no curvature.
            curvature = -1 if diagonal.min() < 0 else int(diagonal[: self._program.own].min() > 0)
        elif diagonal.min() > 0 and is_definite(triangle, diagonal * (1 - 1e-9)):
            curvature = 1
        else:
            curvature = 0 if is_definite(triangle, diagonal + rounding) else -1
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


def _better_unit(attempt: Attempt, unit: float) -> float | None:
    """The unit that suits an attempt's point; None if the present one will do."""
    if attempt.z is None or attempt.verdict not in (Verdict.SOLVED, Verdict.STOPPED):
        return None
    ratio = float(np.abs(attempt.z).max()) / USUAL_SIZE
    if ratio < 1e-6:  # either zero, or hidden by limits that only stand for "very large"
        ratio = max(ratio, min(1 / unit, 1))
    is_off = ratio < 1 / SIZE_RANGE or SIZE_RANGE < ratio < 1e9
    return _power_of_2(ratio * unit) if is_off else None


def _power_of_2(size: float) -> float:
    return 2.0 ** round(math.log2(size))
