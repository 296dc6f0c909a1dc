"""Linear, quadratic and cone programs: scalings and solvers in turn, until a solution is proved."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from tvopt_stream.modelling.compiler.matrices import places
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers import backends
from tvopt_stream.modelling.solvers.backends import Attempt, Backend, Pull
from tvopt_stream.modelling.solvers.base import COMPILING, GAP, TOLERANCE, Fresh, Outcome, Verdict
from tvopt_stream.modelling.solvers.certificates import has_ray, is_definite
from tvopt_stream.modelling.solvers.check import Check, Checked
from tvopt_stream.modelling.solvers.data import USUAL_SIZE, USUAL_SLOPE, ConvexData
from tvopt_stream.modelling.solvers.nonlinear import NonlinearSolver
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite

# DAQP's time grows with the cube of the size; it is the faster up to about here.
MOST_DENSE_VARIABLES = 64
MOST_DENSE_ENTRIES = 20_000
MOST_PIQP_ENTRIES = 200_000
"""Beyond this Clarabel is first: in a user's own process, PIQP would stop all other threads."""

GOOD_MISS = TOLERANCE / 10
"""A point that misses by more does not end the search, though it may be the answer."""
FAR = 30 * USUAL_SIZE
"""A scaled point beyond this may only be held by the pull."""

# Ties go to the smallest sum of squares, by a pull toward zero of this share of a usual slope.
# A stronger pull would move the optimum, and a weaker one drown in the solvers' tolerances.
TIE_PULL = 1.5e-6
HELPER_PULL = 1e-3
"""The share of that pull on a helper variable, which DAQP needs but which should decide no tie."""
POLISH_PULL = 300
"""A second solve is pulled this much harder toward the first one's point. That takes out the
first pull's bias, and the rounding that comes with a nearly singular H."""


class _Findings:
    """The feasible points that the attempts on one frame gave, and the best bound on the cost."""

    def __init__(self) -> None:
        self.points: list[Checked] = []
        self.bound = -np.inf
        self.multipliers: Array | None = None
        """Those that gave the bound."""
        self.latest: Array | None = None
        """The last finite point, feasible or not."""

    def add(self, point: Checked) -> None:
        if point.miss < np.inf:
            self.latest = point.z
        if point.miss <= TOLERANCE:
            self.points.append(point)
            if point.gap <= GAP * point.worth and point.cost - point.gap > self.bound:
                self.bound, self.multipliers = point.cost - point.gap, point.multipliers

    def proved(self, miss: float) -> Outcome | None:
        """The first point that is near enough to the bound. Earlier ones have their ties broken."""
        for point in self.points:
            gap = point.cost - self.bound
            if point.miss <= miss and abs(gap) <= GAP * point.worth:
                return Outcome(Verdict.SOLVED, point.z, self.multipliers, abs(gap), point.worth)
        return None

    def best(self) -> Outcome:
        if not self.points:
            return Outcome(Verdict.STOPPED, iterate=self.latest)
        point = min(self.points, key=lambda point: point.cost)
        return Outcome(Verdict.STOPPED, point.z, point.multipliers, worth=point.worth)


class ConvexSolver:
    """A frame whose cost turns out not to be convex goes to the nonlinear solver.

    `most` is the budget of iterations of each attempt.
    """

    def __init__(self, program: Program, most: int | None) -> None:
        self._program, self._most = program, most
        size, hessian = program.size, program.cost.hessian
        is_dense = size <= MOST_DENSE_VARIABLES and size * len(program.rows) <= MOST_DENSE_ENTRIES
        self._is_dense = is_dense and not program.cones.sizes
        self.data = ConvexData(program, dense=self._is_dense)
        self._check = Check(program, self.data)
        self._backends: list[Backend] = [backends.solve_clarabel]
        if not program.cones.sizes:
            self._backends[:0] = [backends.solve_daqp] * is_dense + [backends.solve_piqp]
            if program.rows.matrix.nnz() + hessian.nnz() > MOST_PIQP_ENTRIES:
                self._backends.reverse()
            self._backends += [backends.solve_highs] * (not hessian.nnz())
        rows, columns = places(hessian)
        self._is_diagonal = bool((rows == columns).all())
        self._may_be_definite = int((rows == columns).sum()) == size
        self._constant_curvature: int | None = None
        self._is_constant = hessian.is_constant()
        weight = TIE_PULL * USUAL_SLOPE / USUAL_SIZE
        self._tie_pull = Pull(weight * np.where(np.arange(size) < program.own, 1.0, HELPER_PULL))
        self._polish_weights = np.full(size, POLISH_PULL * weight)

    def solve(
        self, parameters: Array, start: Array, thorough: bool = False, fresh: Fresh | None = None
    ) -> Outcome:
        data = self.data
        self.load(parameters)
        if self._is_dense and self._may_be_definite:  # the usual small model, without detours
            verdict, y, multipliers = backends.solve_daqp(data, None, self._most)
            if y is not None:
                z, multipliers, miss, _, gap, worth = self._check(y, multipliers)
                if miss <= GOOD_MISS and gap <= GAP * worth:
                    return Outcome(verdict, z, multipliers, gap, worth)
        curvature = self.curvature()
        if curvature < 0:
            return self._nonlinear.solve(parameters, start, thorough, fresh)
        expected = FAR * data.unit
        outcome = self.search(not curvature, self._most, thorough)
        if curvature or outcome.verdict is Verdict.INFEASIBLE:
            return outcome
        # The pull gives even an unbounded program a solution, and solvers' verdicts can be false.
        is_far = outcome.z is None or np.abs(outcome.z).max() > expected
        if not data.cone_sizes and (is_far or outcome.verdict is not Verdict.SOLVED):
            data.rescale(data.units_for())
            if has_ray(data):
                return Outcome(Verdict.UNBOUNDED)
        return outcome

    def load(self, parameters: Array) -> None:
        if not self.data.load(parameters):
            raise NotFinite("a field is so large that the model cannot be solved")

    def search(self, has_ties: bool, most: int | None, thorough: bool) -> Outcome:
        """On the data as they are loaded, and then in other units.

        Only a recovery proves a program infeasible, so that verdict just ends the search early.
        """
        strict, lenient, is_unbounded = _Findings(), _Findings(), False
        for is_last in self._scalings(lenient):
            unproved: list[tuple[Array, Any]] = []
            for (verdict, y, multipliers), is_plain in self._attempts(has_ties, most, is_last):
                if verdict is Verdict.INFEASIBLE and not (thorough or lenient.points or unproved):
                    return Outcome(verdict)
                is_unbounded |= verdict is Verdict.UNBOUNDED and is_plain
                if y is None or verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
                    continue
                strict.add(self._check(y, multipliers))
                if found := strict.proved(GOOD_MISS):
                    return found
                unproved.append((y, multipliers))
            # Only now, since most models never need this check, and it must be compiled.
            for y, multipliers in unproved:
                lenient.add(self.lenient_check(y, multipliers))
        if is_unbounded and self.data.cone_sizes and not lenient.proved(TOLERANCE):
            return Outcome(Verdict.UNBOUNDED)
        return strict.proved(TOLERANCE) or lenient.proved(TOLERANCE) or lenient.best()

    def _scalings(self, found: _Findings) -> Iterator[bool]:
        """Loads the data in other units for each round, and says whether all solvers may try it."""
        data = self.data
        yield False
        for by_point, is_last in (True, False), (False, False), (True, True), (False, True):
            if found.latest is not None or not by_point:
                data.rescale(data.units_for(found.latest if by_point else None))
                yield is_last
            if found.proved(TOLERANCE):
                return

    def _attempts(
        self, has_ties: bool, most: int | None, with_all: bool
    ) -> Iterator[tuple[Attempt, bool]]:
        """Each attempt, and whether it was made on the cost as it is."""
        data, plain = self.data, self._backends[self._is_dense :]
        if with_all:
            yield from ((backend(data, None, most), True) for backend in plain[::-1])
            return
        if self._is_dense and not has_ties and self._may_be_definite:
            yield backends.solve_daqp(data, None, most), True
        daqp_needs_pull = self._is_dense and (has_ties or not self._may_be_definite)
        for backend in self._backends[: daqp_needs_pull + has_ties]:
            attempt = backend(data, self._tie_pull, most)
            if attempt.verdict is not Verdict.SOLVED or backend is not backends.solve_daqp:
                yield attempt, False
            if attempt.verdict is Verdict.SOLVED:
                yield backend(data, Pull(self._polish_weights, attempt.z), most), False
        yield plain[0](data, None, most), True

    def curvature(self) -> int:
        """1 if H leaves no ties, 0 if it is only semidefinite, and -1 otherwise."""
        if self._constant_curvature is not None:
            return self._constant_curvature
        triangle = self.data.triangle
        diagonal: Any = triangle.data[self.data.diagonal]
        if self._is_diagonal or not triangle.data.any():
            # Helper variables follow the own ones, so they need no curvature.
            curvature = -1 if diagonal.min() < 0 else int(diagonal[: self._program.own].min() > 0)
        elif diagonal.min() > 0 and is_definite(triangle, diagonal * (1 - 1e-9)):
            curvature = 1
        else:
            raised = np.where(diagonal == 0, 1e-30 * np.abs(diagonal).max(), diagonal * (1 + 1e-8))
            curvature = 0 if is_definite(triangle, raised) else -1
        if self._is_constant:
            self._constant_curvature = curvature
        return curvature

    @cached_property
    def lenient_check(self) -> Check:
        with COMPILING:
            return Check(self._program, self.data, is_lenient=True)

    @cached_property
    def _nonlinear(self) -> NonlinearSolver:
        with COMPILING:
            return NonlinearSolver(self._program, self._most)
