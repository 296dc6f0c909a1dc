"""One frame's problem: a compiled model, and the numbers of its inputs."""

import math
from typing import Any

import numpy as np

from tvopt_stream.modelling.compiled import Compiled
from tvopt_stream.modelling.compiler import variants
from tvopt_stream.modelling.recovery.frame import INACCURATE, TroubledFrame
from tvopt_stream.modelling.recovery.settle import settle, settle_concave
from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.solvers.base import GAP, TOLERANCE, Solver, Verdict
from tvopt_stream.modelling.solvers.integer import STILL_TOO_BIG
from tvopt_stream.modelling.solvers.starts import moved_on
from tvopt_stream.optim.arrays import Array, distance
from tvopt_stream.optim.errors import NotFinite, ProblemError
from tvopt_stream.optim.problems.base import Problem


class Instance(Problem):
    """Every x holds the model's own variables, and `value` is the cost, which is minimised.

    It has no state: every result depends on the inputs and the arguments alone.
    """

    __slots__ = ("_has_concave_kinks", "compiled", "dimension", "parameters", "steps")

    has_hessian = True
    is_defined_everywhere = False

    def __init__(self, compiled: Compiled, parameters: Array, has_concave_kinks: bool) -> None:
        self.compiled, self.parameters = compiled, parameters
        self.dimension = compiled.program.own
        self.steps: int | None = None
        """Periods since the solution that `solve` starts from; None if that is no solution."""
        self._has_concave_kinks = has_concave_kinks

    def solve(self, start: Array | None = None) -> Solution:
        """`start` is where a local solver begins, and what an infeasible frame gives back.

        Raises ProblemError if the objective has no limit.
        """
        start = self.compiled.statement.variables.start if start is None else start
        solution = self._solve(start)
        if self._may_be_swamped(solution) and (isolated := self.compiled.isolated()):
            again = self._in_form(isolated)._solve(start)
            is_better = again.cost < solution.cost - GAP * abs(solution.cost)
            if again.conflict is None and (is_better or (solution.cause and not again.cause)):
                # Least multipliers would need those of this form's helper rows.
                return again._replace(multipliers=None) if self._is_ambiguous(again) else again
        return solution

    def first_previous(self, start: Array) -> Array:
        """What `previous` should be on a key that has had no solution yet.

        Without a `start` it is a made-up 0, from which a ramp may reach no feasible point, on this
        frame or ever. Such a key begins at the best point that the other constraints allow.
        """
        is_locked = (
            self.compiled.statement.uses_previous and self.solve(start).status == "infeasible"
        )
        if not is_locked or (untied := self.compiled.untied()) is None:
            return start
        try:
            best = self._in_form(untied).solve(start).x
        except ProblemError:  # only the ramp gave it a limit, so any feasible point must do
            nearest = self._in_form(untied).project(start)
            best = start if nearest is None else nearest
        variables, previous = self.compiled.statement.variables, start.copy()
        for name in variables.without_start:
            previous[variables.slices[name]] = best[variables.slices[name]]
        return previous

    def _in_form(self, compiled: Compiled) -> "Instance":
        is_concave = compiled.faults is not None and compiled.faults(self.parameters)[0][1] > 0
        return Instance(compiled, self.parameters, is_concave)

    @property
    def needs_search(self) -> bool:
        """Whether it has whole numbers, or kinks that need switches."""
        return self.compiled.traits.has_integers or self._has_concave_kinks

    def _may_be_swamped(self, solution: Solution) -> bool:
        """Whether the cost is too small, beside its terms, for the proof to say much."""
        if solution.cause:
            return solution.cause in (INACCURATE, STILL_TOO_BIG)
        share = 2 * GAP + self.compiled.budget.gap
        return solution.gap is not None and solution.gap > share * abs(solution.cost)

    def _is_ambiguous(self, solution: Solution) -> bool:
        """Whether many multipliers may fit it."""
        return solution.status == "relaxed" or self.compiled.traits.has_integers

    def _solve(self, start: Array) -> Solution:
        compiled = self.compiled
        if self._has_concave_kinks:
            return settle_concave(compiled, self.parameters, start)
        begin = start
        if compiled.traits.has_integers:
            begin = moved_on(compiled.statement.variables, start, self.steps)
        outcome = compiled.main.solve(self.parameters, begin, fresh=compiled.fresh)
        if outcome.verdict is Verdict.SOLVED and outcome.z is not None:
            x = outcome.z[: self.dimension]
            cost, miss = self.cost_and_violation(x)
            # The solver's check has held the program to relative tolerances. This is the text.
            if math.isfinite(cost) and (miss <= TOLERANCE or self.is_feasible(x)):
                gap = outcome.gap if outcome.gap < math.inf else None
                is_local = outcome.is_local and not compiled.traits.is_convex
                return Solution("optimal", x, cost, outcome.multipliers, gap=gap, is_local=is_local)
        return settle(TroubledFrame(compiled, self.parameters), start, outcome)

    def value(self, x: Array) -> float:
        return self.cost_and_violation(x)[0]

    def cost_and_violation(self, x: Array) -> list[float]:
        """The violation is the largest miss of a constraint, soft or not."""
        found: list[float] = self.compiled.scores(self.parameters, x)[0].tolist()
        return found

    def violation(self, x: Array) -> float:
        return self.cost_and_violation(x)[1]

    def is_feasible(self, x: Array) -> bool:
        return bool(self.compiled.function("misses")(self.parameters, x)[2][0] <= TOLERANCE)

    def misses(self, x: Array) -> Array:
        """Each row's miss, or 0. `compiled.groups` says which rows belong to which constraint."""
        return self.compiled.function("misses")(self.parameters, x)[0].copy()

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.compiled.function("gradient")(self.parameters, x)
        return float(value[0]), gradient.copy()

    def hessian(self, x: Array) -> Array:
        return self.compiled.function("hessian")(self.parameters, x)[0].reshape(len(x), -1).copy()

    def project(self, x: Array) -> Array | None:
        """The nearest point within the linear, piecewise-linear and 2-norm constraints.

        None if there is none. Soft constraints count as hard, and whole numbers are not enforced.
        """
        if self.violation(x) == 0:
            return x.copy()
        return self._solve_variant(self.compiled.solver(variants.projection), x, x)

    def vertex(self, direction: Array) -> Array | None:
        """Where `direction @ x` is least, within the constraints of `project`; None if nowhere."""
        start = self.compiled.statement.variables.start
        return self._solve_variant(self.compiled.solver(variants.linear_minimum), direction, start)

    def scores(self, x: Array) -> list[float]:
        """The cost, the length of its gradient, and the `violation`."""
        found: list[float] = self.compiled.function("scores")(self.parameters, x)[0].tolist()
        return found

    def stationarity(self, x: Array, solution: Solution) -> float | None:
        """How far x is from the optimum. Where a tracker has only come near that, it is the length
        of a projected gradient step of size 1 from x.

        None where it has no meaning: with whole numbers, or on a frame with no feasible point.
        """
        if self.needs_search or solution.status in ("relaxed", "infeasible"):
            return None
        if solution.status != "tracking":
            return distance(x, solution.x)
        solver = self.compiled.solver(variants.proximal_step, with_cost=True)
        stepped = self._solve_variant(solver, x, x)
        return None if stepped is None else float(np.linalg.norm(stepped - x))

    def bounds(self) -> Array:
        """The limits that this frame sets on single variables: a row of lower and one of upper."""
        limits = self.compiled.function("bounds")(self.parameters)[0] + 0.0
        return limits.reshape(2, -1)

    def named(self, x: Array) -> dict[str, Any]:
        """The variables and the defined names at x: floats and arrays."""
        compiled = self.compiled
        variables = compiled.statement.variables
        named = {name: variables.part(name, x) for name in variables.slices}
        if compiled.defined_shapes:
            values, first = compiled.function("defined")(self.parameters, x)[0] + 0.0, 0
            for name, shape in compiled.defined_shapes.items():
                named[name] = _shaped(values[first : (first := first + math.prod(shape))], shape)
        return named

    def duals(self, solution: Solution) -> dict[str, Any] | None:
        """By constraint: how fast the objective rises with the right side, or a range's limits."""
        statement, multipliers = self.compiled.statement, solution.multipliers
        if multipliers is not None and self._is_ambiguous(solution) and statement.constraints:
            multipliers = self._least_multipliers(solution.x, multipliers)
        if multipliers is None:
            return None
        rises, duals = 0.0 - statement.sign * multipliers, {}
        for name, shape, rows in self.compiled.groups[: len(statement.constraints)]:
            size, part = math.prod(shape), rises[rows]
            duals[name] = _shaped(part if len(part) == size else part[:size] + part[size:], shape)
        return duals

    def _least_multipliers(self, x: Array, given: Array) -> Array | None:
        """Where limits leave no room, a solver returns any of many. None unless they are linear."""
        program = self.compiled.program
        if self._has_concave_kinks or program.cones.sizes or program.rows.nonlinear.nnz():
            return None
        given = given[: len(program.rows)]
        if not 0 < (unit := np.abs(given).max()) < math.inf:
            return None if unit else given
        solver = self.compiled.solver(variants.least_multipliers, with_cost=True)
        parameters = np.concatenate([self.parameters, x, given / unit])
        try:
            outcome = solver.solve(parameters, given[:0], thorough=True)
        except NotFinite:
            return None
        return None if outcome.z is None else unit * outcome.z

    def _solve_variant(self, solver: Solver, given: Array, start: Array) -> Array | None:
        try:
            outcome = solver.solve(np.concatenate([self.parameters, given]), start)
        except NotFinite:
            return None
        if outcome.z is None or outcome.verdict is Verdict.UNBOUNDED:
            return None
        return outcome.z[: self.dimension]


def _shaped(entries: Array, shape: tuple[int, ...]) -> Any:
    return entries.reshape(shape) if shape else float(entries[0])
