"""Smooth programs, convex or not, solved to a local optimum by IPOPT."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from tvopt_stream.interrupts import interruptible
from tvopt_stream.modelling.compiler.matrices import SX, column, stack, times, total
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers.angles import Angles
from tvopt_stream.modelling.solvers.base import (
    COMPILING,
    TOLERANCE,
    Buffered,
    Fresh,
    Outcome,
    Verdict,
)
from tvopt_stream.modelling.solvers.bounds import SortedRows
from tvopt_stream.modelling.solvers.hessians import dense_hessian
from tvopt_stream.modelling.solvers.ipopt_stop import FEWEST_WATCHED, StopWhenInterrupted
from tvopt_stream.modelling.solvers.plateaus import Probes, has_kinks
from tvopt_stream.modelling.solvers.sizes import AT_REST, Sizes, finite, row_sizes, worst_miss
from tvopt_stream.optim.arrays import Array, clip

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
STUCK = 1e4
"""A gap this many times `SAME_COST`, which no refinement closes, is no optimum."""
RUNAWAY = 10.0
"""A point that grows this many times in every refinement has no optimum to reach."""
MOST_UNWINDINGS = 3
ACROSS = (0.5, 0.05, 0.95)
"""Further starts, as shares of each variable's range: a plateau may be wider than the others."""
PLAIN = 1e3
"""A variable, row or cost whose size is within this factor of 1 needs no scaling for IPOPT."""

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


_NOTHING = _Found(Outcome(Verdict.INFEASIBLE, is_local=True))


class NonlinearSolver:
    def __init__(self, program: Program, most: int | None) -> None:
        rows, z, parameters = SortedRows(program), program.z, program.parameters
        self._program, self._size, self._own = program, program.size, program.own
        self._nudge = NUDGE * np.random.default_rng(0).uniform(0.5, 1, program.own)
        self._angles = Angles(program)
        cones = _cone_rows(program)
        cost, values = ca.densify(program.cost.at(z)), stack([rows.general.at(z), cones])
        lower = stack([rows.lower, column(np.full(cones.numel(), -np.inf))])
        upper = stack([rows.upper, column(np.zeros(cones.numel()))])
        # IPOPT sees the variables and the rows over their units, and the cost times a weight.
        weight, units = ca.SX.sym("weight"), ca.SX.sym("unit", lower.numel())
        of_z, of_rows = units[: z.numel()], units[z.numel() :, :]
        f, g = ca.substitute([weight * cost, values / of_rows], [z], [of_z * z])
        problem = {"x": z, "p": stack([parameters, units, weight]), "f": f, "g": g}
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": most or MOST_ITERATIONS, "tol": 1e-9}
        ipopt |= {"bound_relax_factor": 0.0, "constr_viol_tol": TOLERANCE / 100}
        ipopt |= {"acceptable_constr_viol_tol": TOLERANCE / 10}
        ipopt["min_refinement_steps"] = 0  # a step is refined only where its residual asks for it
        ipopt["option_file_name"] = ""  # or a file in the working folder would change the answers
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options = {"ipopt": ipopt, "inputs_check": False, **quiet}
        if (hessian := dense_hessian(z, problem["p"], f, g)) is not None:
            options["hess_lag"] = hessian
        if z.numel() >= FEWEST_WATCHED:
            self._stop = StopWhenInterrupted(z.numel(), g.numel(), problem["p"].numel())
            options["iteration_callback"] = self._stop  # CasADi does not keep it alive
        self._ipopt = ca.nlpsol("model", "ipopt", problem, options)
        known = Sizes(program, rows)
        sizes = known.usual
        at_start = _scaling(program, rows, sizes, cones.numel())
        at_start = ca.substitute([*map(ca.densify, [z, *at_start])], [z], [program.completed])
        self._prepare = Buffered([parameters, z[: program.own]], at_start)
        self._limits = Buffered([parameters], [lower, upper, sizes])
        multipliers = ca.SX.sym("multiplier", lower.numel())
        snapped, within = (
            rows.snapped(z, rows.floor, upper[: z.numel()], each) for each in (of_z, 0)
        )
        gap = _gap(cost, z, stack([z, values]), lower, upper, multipliers, units)
        slack = SAME_COST * _size(cost, z, ca.fmin(of_z, sizes))
        gap = ca.if_else(slack > 0, gap, 0)  # a cost that is 0 all around has nothing to gain
        snapped = ca.if_else(ca.substitute(cost, z, snapped) <= cost + slack, snapped, within)
        scores = ca.substitute(
            stack([worst_miss(program, z, known.fine, known.wide), cost]), z, snapped
        )
        outputs = [snapped, rows.row_multipliers(multipliers), stack([scores, gap, slack])]
        self._check = Buffered([parameters, z, multipliers, units], [*map(ca.densify, outputs)])

    def solve(
        self, parameters: Array, start: Array, thorough: bool = False, fresh: Fresh | None = None
    ) -> Outcome:
        if fresh is not None:
            return self._refine(parameters, self._off_plateaus(parameters, start, *fresh))
        points = starts(start, self._units(parameters, start)) if thorough else [start]
        return self._refine(parameters, self._best(parameters, points, start, _NOTHING))

    def _off_plateaus(
        self, parameters: Array, start: Array, first: Array, keeps_to_first: bool
    ) -> _Found:
        """From `start`. Where the result may lie on a plateau, also as a key's first frame would.

        That is from `first`, and unless it `keeps_to_first`, from all over the variables' ranges.
        """
        is_first = start.tobytes() == first.tobytes()
        best = self._best(parameters, [start], start, _NOTHING)
        _, z, multipliers, *_ = best.outcome
        if best.outcome.verdict is Verdict.UNBOUNDED or (is_first and keeps_to_first):
            return best
        x = start if z is None else z[: self._own]
        ranges, probed = [each[: self._own].copy() for each in self._limits(parameters)], None
        if multipliers is not None:
            probed = self._probes.better(parameters, x, multipliers, ranges, best.cost - best.slack)
        if is_first or z is None or probed is not None or self._has_kinks:
            points = [first]
            if not keeps_to_first:
                points = [*starts(first, self._units(parameters, first))][is_first:]
                is_boxed = ranges[1] - ranges[0] < np.inf
                low, high = np.where(is_boxed, ranges[:2], first)
                points += [low + share * (high - low) for share in ACROSS if is_boxed.any()]
                points += [] if probed is None else [probed]
            best = self._best(parameters, points, start, best)
        return best

    @cached_property
    def _probes(self) -> Probes:
        with COMPILING:
            return Probes(self._program)

    @cached_property
    def _has_kinks(self) -> bool:
        with COMPILING:
            return has_kinks(self._program)

    def _units(self, parameters: Array, x: Array) -> Array:
        return self._prepare(parameters, x)[1][: self._own].copy()

    def _best(
        self, parameters: Array, points: Iterable[Array], start: Array, best: _Found
    ) -> _Found:
        for point in points:
            found = self._unwind(parameters, self._run(parameters, point), start)
            if found.outcome.verdict is Verdict.UNBOUNDED:
                if best.outcome.z is None:
                    return found
            elif found.beats(best, by=best.slack):
                best = found
        return best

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
        weight, grew = 1.0, list[bool]()
        for _ in range(MOST_REFINEMENTS):
            verdict, z, *_ = found.outcome
            if z is None or verdict is not Verdict.SOLVED or not found.gap > found.slack:
                return found.outcome
            again = self._run(parameters, z[: self._own], weight := weight * REFINEMENT)
            if again.outcome.verdict is Verdict.UNBOUNDED:
                return Outcome(Verdict.UNBOUNDED)
            if again.outcome.z is None and any(grew):
                break
            if again.outcome.z is None or not again.cost < found.cost - found.slack:
                # At a kink the slopes say nothing, and IPOPT's failure to gain is all there is.
                if found.gap < STUCK * found.slack or self._has_kinks:
                    return found.outcome
                return found.outcome._replace(verdict=Verdict.STOPPED)
            grew.append(np.abs(again.outcome.z).max() > RUNAWAY * np.abs(z).max())
            found = again
        if found.gap <= found.slack:
            return found.outcome
        if all(grew):
            return Outcome(Verdict.UNBOUNDED)
        return found.outcome._replace(verdict=Verdict.STOPPED)

    def _run(self, parameters: Array, point: Array, weight: float = 1.0) -> _Found:
        size, own, (lower, upper, _) = self._size, self._own, self._limits(parameters)
        point = clip(point, lower[:own], upper[:own])
        point = clip(point + self._nudge * self._units(parameters, point), lower[:own], upper[:own])
        z, units, cost_unit = self._prepare(parameters, point)
        lower, upper, weight = lower / units, upper / units, weight / cost_unit[0]
        with interruptible():
            end = self._ipopt(
                x0=np.where(np.isfinite(z), z, 0.0) / units[:size],
                p=np.concatenate([parameters, units, [weight]]),
                lbx=lower[:size],
                ubx=upper[:size],
                lbg=lower[size:],
                ubg=upper[size:],
            )
        verdict = _VERDICTS.get(self._ipopt.stats()["return_status"], Verdict.STOPPED)
        multipliers = np.append(end["lam_x"].full(), end["lam_g"].full()) / (weight * units)
        z = units[:size] * end["x"].full()[:, 0]
        z, of_rows, scores = self._check(parameters, z, multipliers, units)
        miss, cost, gap, slack = scores.tolist()
        if miss <= TOLERANCE and verdict is Verdict.UNBOUNDED:
            return _Found(Outcome(verdict))
        if miss <= TOLERANCE and np.isfinite(cost):
            verdict = verdict if verdict is Verdict.SOLVED else Verdict.STOPPED
            return _Found(
                Outcome(verdict, z + 0.0, of_rows.copy(), is_local=True), cost, gap, slack
            )
        if verdict is Verdict.INFEASIBLE:
            return _NOTHING
        return _Found(Outcome(Verdict.STOPPED, iterate=z + 0.0 if np.isfinite(miss) else None))


def starts(start: Array, units: Array | float = 1.0) -> Iterator[Array]:
    """The start, and others around it that are the same on every run."""
    yield start
    chance = np.random.default_rng(0)
    for distance in RESTARTS:
        yield start + distance * (units + np.abs(start)) * chance.uniform(-1, 1, len(start))


def _scaling(program: Program, rows: SortedRows, sizes: SX, cones: int) -> list[SX]:
    """For a start at z: the units of the variables and the rows, and that of the cost."""
    z, cost = program.z, ca.densify(program.cost.at(program.z))
    of_z = _unless_plain(ca.fmax(finite(z), sizes))
    general = replace(program, rows=rows.general)
    of_rows = _unless_plain(row_sizes(general, z, of_z / AT_REST))
    # IPOPT scales a steep cost down by itself.
    of_cost = ca.fmin(_unless_plain(_size(cost, z, ca.fmin(of_z, sizes))), 1)
    return [stack([of_z, of_rows, ca.SX.ones(cones)]), of_cost]


def _unless_plain(sizes: SX) -> SX:
    """The power of 2 that is nearest to each size; 1 for one that IPOPT can take as it is."""
    is_odd = ca.logic_and(finite(sizes) > 0, ca.fabs(ca.log(sizes)) > np.log(PLAIN))
    return ca.if_else(is_odd, 2 ** ca.floor(ca.log(sizes) / np.log(2) + 0.5), 1)


def _gap(cost: SX, z: SX, values: SX, lower: SX, upper: SX, multipliers: SX, units: SX) -> SX:
    """The duality gap, to first order. Unlike IPOPT's own test, it is the same in any units."""
    residual = ca.gradient(cost + ca.dot(multipliers, values), z)
    room = ca.if_else(multipliers > 0, upper - values, values - lower)
    room = ca.fmin(room, ca.fabs(values) + units)  # a far limit would blow up rounding
    # What a Newton step along the residual would gain, which shows a z that is still far too small.
    curvature = ca.dot(residual, ca.jtimes(residual, z, residual))
    gain = ca.if_else(curvature > 0, ca.sumsqr(residual) ** 2 / curvature / 2, 0)
    return ca.fmax(total(ca.fabs(stack([residual * z, multipliers * room]))), gain)


def _size(cost: SX, z: SX, units: SX) -> SX:
    """The cost's size near z, which is not 0 at an optimum of 0."""
    step = (units + ca.fabs(z)) * column(np.random.default_rng(0).uniform(-0.1, 0.1, z.numel()))
    back, forth = (ca.fabs(ca.substitute(cost, z, z + side * step)) for side in (-1, 1))
    # The smaller side, since an exponential may explode on the other. It may also be flat.
    near = ca.if_else(ca.fmin(back, forth) > 0, ca.fmin(back, forth), ca.fmax(back, forth))
    sizes = stack([ca.fabs(cost), near])
    return ca.mmax(ca.if_else(sizes < np.inf, sizes, 0))


def _cone_rows(program: Program) -> SX:
    """For each cone, a value that must not be positive. With a root, IPOPT fails at a norm of 0."""
    cones = program.cones
    value = ca.densify(times(cones.matrix, program.z) + cones.offset + cones.nonlinear)
    pieces = ca.vertsplit(value, np.cumsum([0, *cones.sizes]).tolist()) if cones.sizes else []
    return stack([ca.sumsqr(piece[1:]) - piece[0] ** 2 for piece in pieces])
