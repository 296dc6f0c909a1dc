"""A frame in trouble: the other programs that are solved on it, and the judging of their points."""

import math

import numpy as np

from tvopt_stream.modelling.compiled import Compiled
from tvopt_stream.modelling.compiler import variants
from tvopt_stream.modelling.compiler.matrices import Indices
from tvopt_stream.modelling.solution import Solution, Status
from tvopt_stream.modelling.solvers.base import TOLERANCE, Outcome, Solver
from tvopt_stream.modelling.solvers.convex import make_solver
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError

STOPPED = "the solver stopped before it had proved a point optimal"


class TroubledFrame:
    """`every`, `soft` and `hard` are sets of constraints, as indices of `compiled.groups`.

    With an `anchor`, the program has tangents there in place of the kinks that are not convex.
    """

    def __init__(self, compiled: Compiled, inputs: Array, anchor: Array | None = None) -> None:
        self.compiled, self._inputs = compiled, inputs
        self._is_anchored = anchor is not None
        self.program = compiled.anchored() if self._is_anchored else compiled.program
        self._parameters = inputs if anchor is None else np.append(inputs, anchor)
        names = [group.name for group in compiled.groups]
        self.every = np.arange(len(names))
        self.soft = np.array(sorted(map(names.index, compiled.statement.soft)), np.intp)
        self.hard = np.setdiff1d(self.every, self.soft)

    def solve(self, start: Array, thorough: bool = False) -> Outcome:
        compiled, solver = self.compiled, self.compiled.main
        if self._is_anchored:
            solver = compiled.once("tangents", lambda: make_solver(self.program, compiled.most))
        return solver.solve(self._parameters, start, thorough)

    def solve_elastic(
        self,
        groups: Indices,
        start: Array,
        *,
        thorough: bool,
        counted: Indices | None = None,
        limit: float | None = None,
        whole: bool = True,
    ) -> Outcome:
        """`groups` may give way. This finds the least miss of those `counted`, by default all; or
        with a `limit` of that miss, the least cost. Without `whole`, fractions are allowed.

        The miss is a sum over the rows of the soft constraints. For any other `groups` it is a sum
        of each one's largest miss, which takes far fewer variables.
        """
        least, per_row = limit is None, groups is self.soft

        def build() -> Solver:
            program = self.program if whole else variants.continuous(self.program)
            # With whole numbers, every search is as costly as the main one.
            most = self.compiled.most if program.integer.any() or not least else None
            elastic = variants.elastic(program, groups, least=least, per_row=per_row)
            return make_solver(elastic, most)

        solver = self.compiled.once((self._is_anchored, least, per_row, whole), build)
        weights = np.isin(groups, groups if counted is None else counted)
        parameters = np.concatenate([self._parameters, weights, [limit or 0.0]])
        return solver.solve(parameters, start, thorough)

    def project(self, x: Array) -> Array | None:
        solver = self.compiled.solver(variants.projection)
        return self.own(solver.solve(np.append(self._inputs, x), x))

    def own(self, outcome: Outcome) -> Array | None:
        """An outcome's point, without the helper variables."""
        return None if outcome.z is None else outcome.z[: self.program.own]

    def cost(self, x: Array) -> float:
        return float(self.compiled.scores(self._inputs, x)[0][0])

    def holds(self, x: Array, groups: Indices, whole: bool = True) -> bool:
        """By the model's text, not by the program that a solver saw."""
        integer = x[self.compiled.statement.variables.integer]
        if whole and (integer != integer.round()).any():
            return False
        scaled = self.compiled.function("misses")(self._inputs, x)[1]
        return bool((scaled[np.isin(self.compiled.row_groups, groups)] <= TOLERANCE).all())

    def is_usable(self, x: Array) -> bool:
        return self.holds(x, self.every) and math.isfinite(self.cost(x))

    def solution(self, x: Array, is_proved: bool, multipliers: Array | None = None) -> Solution:
        """For a point within the hard constraints."""
        cause = None if is_proved else STOPPED
        if self.holds(x, self.soft):
            status: Status = "optimal" if is_proved else "limit"
            return Solution(status, x, self.cost(x), multipliers, cause=cause)
        misses, scaled = self.compiled.function("misses")(self._inputs, x)
        misses = np.where(scaled <= TOLERANCE, 0.0, misses)
        groups = [self.compiled.groups[group] for group in self.soft]
        shortfall = {group.name: float(misses[group.rows].max()) for group in groups}
        return Solution("relaxed", x, self.cost(x), multipliers, shortfall, cause=cause)

    def unbounded(self) -> ProblemError:
        way = "fall" if self.compiled.statement.sign > 0 else "rise"
        return ProblemError(f"the objective can {way} without end; a variable lacks a limit")
