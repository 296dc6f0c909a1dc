"""Smooth programs, convex or not, solved to a local optimum by IPOPT."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from tvopt_stream.modelling.compiler.matrices import SX, column, stack, times, total
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers.angles import Angles
from tvopt_stream.modelling.solvers.base import TOLERANCE, Buffered, Outcome, Verdict
from tvopt_stream.modelling.solvers.bounds import SortedRows
from tvopt_stream.optim.arrays import Array

MOST_ITERATIONS = 500
"""The default budget. A frame that starts from the last solution needs 5 to 50."""
NUDGE = 1e-4
"""The start is moved by about this much. At a saddle, as of a stretched arm, IPOPT would stay."""
RESTARTS = (0.1, 1.0, 1.0, 3.0, 3.0)
"""How far off the further starts of a thorough search lie, relative to the first."""
SAME_COST = 1e-6
"""Of optima whose costs are this close, the one from the earlier start is kept.
A duality gap counts as closed at this share of the cost's size."""
MOST_REFINEMENTS, REFINEMENT = 3, 1e4
"""IPOPT stops at a small slope, also where a variable is so large that the slope still matters. It
is then run again from there, with the cost multiplied by `REFINEMENT`."""
RUNAWAY = 10.0
"""A point that grows this many times in every refinement has no optimum to reach."""
MOST_UNWINDINGS = 3

_VERDICTS = {
    "Solve_Succeeded": Verdict.SOLVED,
    "Solved_To_Acceptable_Level": Verdict.SOLVED,
    "Feasible_Point_Found": Verdict.SOLVED,
    "Infeasible_Problem_Detected": Verdict.INFEASIBLE,
    "Diverging_Iterates": Verdict.UNBOUNDED,
}


class _Found(NamedTuple):
    """The end of one run of IPOPT."""

    outcome: Outcome
    cost: float = np.inf
    gap: float = 0.0
    """An estimate of how much lower the cost could be."""
    slack: float = 0.0
    """The least difference in cost that counts."""

    def beats(self, other: "_Found", by: float) -> bool:
        """A proved point beats any other. Among equals, the cost must be lower by `by`."""
        if self.outcome.z is None:
            return other.outcome.z is None and self.outcome.verdict is not Verdict.INFEASIBLE
        mine, theirs = (each.outcome.verdict is Verdict.SOLVED for each in (self, other))
        return (not mine, self.cost + by) < (not theirs, other.cost)


class NonlinearSolver:
    def __init__(self, program: Program, most: int | None) -> None:
        rows, z, parameters = SortedRows(program), program.z, program.parameters
        self._size, self._own = program.size, program.own
        self._nudge = NUDGE * np.random.default_rng(0).uniform(0.5, 1, program.own)
        self._angles = Angles(program)
        cones = _cone_rows(program)
        cost, values = ca.densify(program.cost.at(z)), stack([rows.general.at(z), cones])
        weight = ca.SX.sym("weight")
        problem = {"x": z, "p": stack([parameters, weight]), "f": weight * cost, "g": values}
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": most or MOST_ITERATIONS, "tol": 1e-9}
        ipopt |= {"bound_relax_factor": 0.0, "constr_viol_tol": TOLERANCE / 100}
        ipopt |= {"acceptable_constr_viol_tol": TOLERANCE / 10}
        ipopt["option_file_name"] = ""  # or a file in the working folder would change the answers
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options = {"ipopt": ipopt, "inputs_check": False, **quiet}
        self._ipopt = ca.nlpsol("model", "ipopt", problem, options)
        lower = stack([rows.lower, column(np.full(cones.numel(), -np.inf))])
        upper = stack([rows.upper, column(np.zeros(cones.numel()))])
        self._limits = Buffered([parameters], [lower, upper])
        self._complete = Buffered([parameters, z[: program.own]], [program.completed])
        multipliers = ca.SX.sym("multiplier", lower.numel())
        snapped = rows.snapped(z, lower, upper)
        gap = _gap(cost, z, stack([z, values]), lower, upper, multipliers)
        slack = SAME_COST * _size(cost, z)
        scores = stack([ca.substitute(stack([rows.miss(z), cost]), z, snapped), gap, slack])
        outputs = [snapped, rows.row_multipliers(multipliers), scores]
        self._check = Buffered([parameters, z, multipliers], [*map(ca.densify, outputs)])

    def solve(self, parameters: Array, start: Array, thorough: bool = False) -> Outcome:
        best = _Found(Outcome(Verdict.INFEASIBLE))
        for point in starts(start) if thorough else [start]:
            found = self._unwind(parameters, self._run(parameters, point), start)
            if found.outcome.verdict is Verdict.UNBOUNDED:
                if best.outcome.z is None:
                    return Outcome(Verdict.UNBOUNDED)
            elif found.beats(best, by=best.slack):
                best = found
        return self._refine(parameters, best)

    def _unwind(self, parameters: Array, found: _Found, start: Array) -> _Found:
        """Run again with whole turns taken out, and keep the result if it is as good."""
        latest = found
        for _ in range(MOST_UNWINDINGS):
            if (z := latest.outcome.z) is None:
                break
            if (point := self._angles.unwound(parameters, z[: self._own], start)) is None:
                return latest if latest.beats(found, by=-found.slack) else found
            latest = self._run(parameters, point)
            found = latest if latest.beats(found, by=found.slack) else found
        return found

    def _refine(self, parameters: Array, found: _Found) -> Outcome:
        weight, runs_away = 1.0, True
        for _ in range(MOST_REFINEMENTS):
            verdict, z, _, _ = found.outcome
            if z is None or verdict is not Verdict.SOLVED or not found.gap > found.slack:
                return found.outcome
            again = self._run(parameters, z[: self._own], weight := weight * REFINEMENT)
            if again.outcome.verdict is Verdict.UNBOUNDED:
                return Outcome(Verdict.UNBOUNDED)
            if again.outcome.z is None or not again.cost < found.cost - found.slack:
                return found.outcome
            runs_away = runs_away and np.abs(again.outcome.z).max() > RUNAWAY * np.abs(z).max()
            found = again
        if found.gap <= found.slack:
            return found.outcome
        if runs_away:
            return Outcome(Verdict.UNBOUNDED)
        return found.outcome._replace(verdict=Verdict.STOPPED)

    def _run(self, parameters: Array, point: Array, weight: float = 1.0) -> _Found:
        size, (lower, upper) = self._size, self._limits(parameters)
        point = np.clip(point + self._nudge, lower[: self._own], upper[: self._own])
        end = self._ipopt(
            x0=np.nan_to_num(self._complete(parameters, point)[0], posinf=0, neginf=0),
            p=np.append(parameters, weight),
            lbx=lower[:size],
            ubx=upper[:size],
            lbg=lower[size:],
            ubg=upper[size:],
        )
        verdict = _VERDICTS.get(self._ipopt.stats()["return_status"], Verdict.STOPPED)
        multipliers = np.append(end["lam_x"].full(), end["lam_g"].full()) / weight
        z, of_rows, scores = self._check(parameters, end["x"].full()[:, 0], multipliers)
        miss, cost, gap, slack = scores.tolist()
        if miss <= TOLERANCE and verdict is Verdict.UNBOUNDED:
            return _Found(Outcome(verdict))
        if miss <= TOLERANCE and np.isfinite(cost):
            verdict = verdict if verdict is Verdict.SOLVED else Verdict.STOPPED
            return _Found(Outcome(verdict, z + 0.0, of_rows.copy()), cost, gap, slack)
        if verdict is Verdict.INFEASIBLE:
            return _Found(Outcome(verdict))
        return _Found(Outcome(Verdict.STOPPED, iterate=z + 0.0 if np.isfinite(miss) else None))


def starts(start: Array) -> Iterator[Array]:
    """The start, and others around it that are the same on every run."""
    yield start
    chance = np.random.default_rng(0)
    for distance in RESTARTS:
        yield start + distance * (1 + np.abs(start)) * chance.uniform(-1, 1, len(start))


def _gap(cost: SX, z: SX, values: SX, lower: SX, upper: SX, multipliers: SX) -> SX:
    """The duality gap, to first order. Unlike IPOPT's own test, it is the same in any units."""
    residual = ca.gradient(cost + ca.dot(multipliers, values), z)
    room = ca.if_else(multipliers > 0, upper - values, values - lower)
    room = ca.fmin(room, ca.fabs(values) + 1)  # a far limit would blow up rounding
    return total(ca.fabs(stack([residual * z, multipliers * room])))


def _size(cost: SX, z: SX) -> SX:
    """The cost's size near z, which is not 0 at an optimum of 0."""
    step = (1 + ca.fabs(z)) * column(np.random.default_rng(0).uniform(-0.1, 0.1, z.numel()))
    sizes = ca.fabs(stack([ca.substitute(cost, z, z + side * step) for side in (0, -1, 1)]))
    return ca.mmax(ca.if_else(sizes < np.inf, sizes, 0))


def _cone_rows(program: Program) -> SX:
    """For each cone, a value that must not be positive. With a root, IPOPT fails at a norm of 0."""
    cones = program.cones
    value = ca.densify(times(cones.matrix, program.z) + cones.offset + cones.nonlinear)
    pieces = ca.vertsplit(value, np.cumsum([0, *cones.sizes]).tolist()) if cones.sizes else []
    return stack([ca.sumsqr(piece[1:]) - piece[0] ** 2 for piece in pieces])
