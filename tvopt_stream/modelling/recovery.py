"""A frame that the first solve did not settle: soft constraints give way, or conflicts show."""

import math

import numpy as np

from tvopt_stream.modelling.compiled import Compiled
from tvopt_stream.modelling.compiler import variants
from tvopt_stream.modelling.compiler.matrices import Indices
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solution import Solution, Status
from tvopt_stream.modelling.solvers.base import TOLERANCE, Outcome, Solver, Verdict
from tvopt_stream.modelling.solvers.convex import make_solver
from tvopt_stream.modelling.solvers.nonlinear import starts
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import ProblemError

ALLOWANCES = (0.0, 1e-9, 1e-7)
"""What is added to the least slack, relative, in turn: at 0 a solver has no room at all."""
MOST_TANGENTS = 10
"""Rounds of `solve_with_tangents`. Schedules with negative prices settle in two or three."""

_STOPPED = "the solver stopped before it had proved a point optimal"


class Recovery:
    """With `anchor`, it works on the model's program with tangents there."""

    def __init__(self, compiled: Compiled, parameters: Array, anchor: Array | None = None) -> None:
        self._compiled, self._inputs = compiled, parameters
        self._is_anchored = anchor is not None
        self._program = compiled.anchored() if self._is_anchored else compiled.program
        self._parameters = parameters if anchor is None else np.append(parameters, anchor)
        names = [group.name for group in compiled.groups]
        self._every = np.arange(len(names))
        self._soft = np.array(sorted(map(names.index, compiled.statement.soft)), np.intp)
        self._hard = np.setdiff1d(self._every, self._soft)

    def solve(self, start: Array, first: Outcome | None = None) -> Solution:
        """`first` is what the main solver has said already."""
        first = first or self._main.solve(self._parameters, start)
        if first.verdict is not Verdict.UNBOUNDED and (found := self._checked(first)):
            if found.status == "optimal" or self._compiled.most or not self._program.is_nonlinear:
                return found
            return self._from_feasible(found.x, start, first)
        if len(self._soft) and (relaxed := self._relaxed(self._soft, start, per_row=True)):
            if relaxed.status == "relaxed" or first.verdict is Verdict.INFEASIBLE:
                return relaxed
            return self._from_feasible(relaxed.x, start, first)
        point, is_sure = self._feasible_point(self._hard, start)
        if point is None:
            return self._infeasible(start, is_sure)
        if not self._holds(point, self._soft):
            return self._solution("relaxed", point)._replace(cause=_STOPPED)
        return self._from_feasible(point, start, first)

    @property
    def _main(self) -> Solver:
        if not self._is_anchored:
            return self._compiled.main
        return self._compiled.once(
            "tangents", lambda: make_solver(self._program, self._compiled.most)
        )

    def _from_feasible(self, point: Array, start: Array, first: Outcome) -> Solution:
        """The frame has a feasible point, so the first solve failed for another reason."""
        again = self._main.solve(self._parameters, point, thorough=True)
        found = self._checked(again)
        if found and found.status == "optimal":
            return found
        if Verdict.UNBOUNDED in (first.verdict, again.verdict):
            raise _unbounded(self._compiled)
        if not found and first.verdict is Verdict.INFEASIBLE:  # by less than the tolerance
            found = self._relaxed(self._every, point, per_row=False)
        points = [point, start, *([found.x] if found else [])]
        if (iterate := again.iterate if again.iterate is not None else first.iterate) is not None:
            points += self._projected(iterate[: len(point)])
        usable = [x for x in points if self._holds(x, self._every) and math.isfinite(self._cost(x))]
        if not usable:
            raise ProblemError("the objective is not a finite number at any point that was found")
        best = min(usable, key=self._cost)
        if found and found.status == "optimal" and self._holds(found.x, self._every):
            return found
        return self._solution("limit", best)

    def _projected(self, x: Array) -> list[Array]:
        solver = self._compiled.solver(variants.projection, variants.projection)
        z = solver.solve(np.append(self._inputs, x), x).z
        return [] if z is None else [z[: len(x)]]

    def _relaxed(self, groups: Indices, start: Array, *, per_row: bool) -> Solution | None:
        """First the least total miss of `groups`, then the least cost with that miss."""
        program, own = self._program, self._program.own
        weights = np.ones(len(groups))
        if not len(groups):
            return None
        least = self._elastic(groups, least=True, per_row=per_row).solve(
            np.concatenate([self._parameters, weights, [0.0]]), start, thorough=program.is_nonlinear
        )
        hard = np.setdiff1d(self._every, groups)
        if least.z is None or not self._holds(least.z[:own], hard):
            return None
        slack, x, status = float(least.z[program.size :].sum()), least.z[:own], "limit"
        multipliers = None
        for allowance in ALLOWANCES:
            limit = slack + allowance * (1 + slack)
            best = self._elastic(groups, least=False, per_row=per_row).solve(
                np.concatenate([self._parameters, weights, [limit]]), least.z[:own], thorough=True
            )
            if best.verdict is Verdict.UNBOUNDED:
                raise _unbounded(self._compiled)
            if best.z is not None and self._holds(best.z[:own], hard):
                x, multipliers = best.z[:own], self._folded(best.multipliers, groups)
                if best.verdict is Verdict.SOLVED or self._compiled.traits.has_integers:
                    status = "optimal" if best.verdict is Verdict.SOLVED else status
                    break
        if not self._holds(x, self._soft):
            return self._solution("relaxed", x, multipliers)
        return self._solution("optimal" if status == "optimal" else "limit", x, multipliers)

    def _folded(self, multipliers: Array | None, groups: Indices) -> Array | None:
        """An elastic program has the lower sides of its soft rows after all the others."""
        if multipliers is None:
            return None
        rows = self._program.rows
        giving = np.flatnonzero(np.isin(rows.groups, groups))
        multipliers[giving] += multipliers[len(rows) : len(rows) + len(giving)]
        return multipliers

    def _elastic(
        self, groups: Indices, *, least: bool, per_row: bool, whole: bool = True
    ) -> Solver:
        def build() -> Solver:
            program: Program = self._program if whole else variants.continuous(self._program)
            # With whole numbers, every search is as costly as the main one.
            most = self._compiled.most if program.integer.any() or not least else None
            return make_solver(
                variants.elastic(program, groups, least=least, per_row=per_row), most
            )

        return self._compiled.once((self._is_anchored, least, per_row, whole), build)

    def _feasible_point(
        self, groups: Indices, start: Array, whole: bool = True
    ) -> tuple[Array | None, bool]:
        """A point within these constraints; or None, and whether it is sure that there is none."""
        if not len(groups):
            return start, True
        solver = self._elastic(self._every, least=True, per_row=False, whole=whole)
        parameters = np.concatenate([self._parameters, np.isin(self._every, groups), [0.0]])
        for attempt in starts(start) if self._program.is_nonlinear else [start]:
            outcome = solver.solve(parameters, attempt, thorough=not self._program.is_nonlinear)
            if outcome.z is not None and self._holds(x := outcome.z[: len(start)], groups, whole):
                return x, True
        return None, outcome.verdict is Verdict.SOLVED

    def _infeasible(self, start: Array, is_sure: bool) -> Solution:
        """Finds a conflict that needs all its constraints, by leaving out each in turn."""
        variables, groups = self._compiled.statement.variables, self._compiled.groups
        whole = self._compiled.traits.has_integers
        whole = whole and self._feasible_point(self._hard, start, whole=False)[0] is not None
        if whole and not is_sure:
            cause = "no whole-number solution was found within `max_iterations`"
            return Solution("infeasible", start, self._cost(start), conflict=[], cause=cause)
        conflict = self._hard
        for group in self._hard[::-1]:
            others = conflict[conflict != group]
            point, is_empty = self._feasible_point(
                others, start, whole or not variables.integer.any()
            )
            if point is None and is_empty:
                conflict = others
        names = [groups[group].name for group in conflict]
        listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        cause = f"{listed} cannot hold{' together' * (len(names) > 1)}"
        if whole:
            cause = f"no whole-number solution exists for {listed}"
            names += [
                f"{n}.integer" for n, at in variables.slices.items() if variables.integer[at][0]
            ]
        elif not is_sure or (self._program.is_nonlinear and not self._compiled.traits.is_convex):
            cause = f"no point was found that meets {listed}"
        return Solution("infeasible", start, self._cost(start), conflict=names, cause=cause)

    def _checked(self, outcome: Outcome) -> Solution | None:
        if outcome.z is None:
            return None
        x = outcome.z[: self._program.own]
        if not (self._holds(x, self._every) and math.isfinite(self._cost(x))):
            return None
        if outcome.verdict is Verdict.SOLVED:
            return self._solution("optimal", x, outcome.multipliers)
        return self._solution("limit", x)

    def _solution(self, status: Status, x: Array, multipliers: Array | None = None) -> Solution:
        solution = Solution(status, x, self._cost(x), multipliers)
        if status != "relaxed":
            return solution._replace(cause=_STOPPED) if status == "limit" else solution
        misses = self._compiled.function("misses")(self._inputs, x)[0]
        groups = [self._compiled.groups[group] for group in self._soft]
        largest = {group.name: float(misses[group.rows].max()) for group in groups}
        shortfall = {name: miss if miss > TOLERANCE else 0.0 for name, miss in largest.items()}
        return solution._replace(shortfall=shortfall)

    def _cost(self, x: Array) -> float:
        return float(self._compiled.scores(self._inputs, x)[0][0])

    def _holds(self, x: Array, groups: Indices, whole: bool = True) -> bool:
        """By the model's text, not by the program that a solver saw."""
        integer = x[self._compiled.statement.variables.integer]
        if whole and (integer != integer.round()).any():
            return False
        scaled = self._compiled.function("misses")(self._inputs, x)[1]
        return bool((scaled[np.isin(self._compiled.row_groups, groups)] <= TOLERANCE).all())


def solve_with_tangents(compiled: Compiled, parameters: Array, start: Array) -> Solution:
    """For a frame on which a kink is not convex, as when power costs less than it sells for.

    The convex-concave procedure: the kink is replaced by its tangent at the last point, until the
    cost stops falling. The result is feasible and a local optimum, so its status is `limit`.
    """
    best = Recovery(compiled, parameters, start).solve(start)
    for _ in range(MOST_TANGENTS if best.status != "infeasible" else 0):
        found = Recovery(compiled, parameters, best.x).solve(best.x)
        if found.status == "infeasible" or found.cost >= best.cost - 1e-9 * abs(best.cost):
            break
        best = found
    if best.status != "optimal":
        return best
    cause = "a field makes `abs`, `max`, `min` or `norm` not convex, so the optimum is a local one"
    return best._replace(status="limit", cause=cause)


def _unbounded(compiled: Compiled) -> ProblemError:
    way = "fall" if compiled.statement.sign > 0 else "rise"
    return ProblemError(f"the objective can {way} without end; a variable lacks a limit")
