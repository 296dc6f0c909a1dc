"""Smooth programs, convex or not, solved to a local optimum by IPOPT."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from tvopt_stream.modelling.compiler.matrices import SX, column, stack, times
from tvopt_stream.modelling.compiler.program import Program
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
"""Of optima whose costs are this close, the one from the earlier start is kept."""

_VERDICTS = {
    "Solve_Succeeded": Verdict.SOLVED,
    "Solved_To_Acceptable_Level": Verdict.SOLVED,
    "Feasible_Point_Found": Verdict.SOLVED,
    "Infeasible_Problem_Detected": Verdict.INFEASIBLE,
    "Diverging_Iterates": Verdict.UNBOUNDED,
}


class NonlinearSolver:
    def __init__(self, program: Program, most: int | None) -> None:
        rows, z, parameters = SortedRows(program), program.z, program.parameters
        self._size, self._own = program.size, program.own
        self._nudge = NUDGE * np.random.default_rng(0).uniform(0.5, 1, program.own)
        cones = _cone_rows(program)
        count = cones.numel()
        problem = {"x": z, "p": parameters, "f": ca.densify(program.cost.at(z))}
        problem["g"] = stack([rows.general.at(z), cones])
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": most or MOST_ITERATIONS, "tol": 1e-9}
        ipopt |= {"bound_relax_factor": 0.0, "constr_viol_tol": TOLERANCE / 100}
        ipopt |= {"acceptable_constr_viol_tol": TOLERANCE / 10}
        ipopt["option_file_name"] = ""  # or a file in the working folder would change the answers
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options = {"ipopt": ipopt, "inputs_check": False, **quiet}
        self._ipopt = ca.nlpsol("model", "ipopt", problem, options)
        lower = stack([rows.lower, column(np.full(count, -np.inf))])
        upper = stack([rows.upper, column(np.zeros(count))])
        self._limits = Buffered([parameters], [lower, upper])
        self._complete = Buffered([parameters, z[: program.own]], [program.completed])
        multipliers = ca.SX.sym("multiplier", lower.numel())
        snapped = rows.snapped(z, lower, upper)
        scores = ca.substitute(stack([rows.miss(z), problem["f"]]), z, snapped)
        outputs = [snapped, rows.row_multipliers(multipliers), scores]
        self._check = Buffered([parameters, z, multipliers], [*map(ca.densify, outputs)])

    def solve(self, parameters: Array, start: Array, thorough: bool = False) -> Outcome:
        size, (lower, upper) = self._size, self._limits(parameters)
        limits = {
            "lbx": lower[:size],
            "ubx": upper[:size],
            "lbg": lower[size:],
            "ubg": upper[size:],
        }
        best, least = Outcome(Verdict.INFEASIBLE), (True, np.inf)
        for point in starts(start) if thorough else [start]:
            point = np.clip(point + self._nudge, lower[: self._own], upper[: self._own])
            first = np.nan_to_num(self._complete(parameters, point)[0], posinf=0, neginf=0)
            found = self._ipopt(x0=first, p=parameters, **limits)
            verdict = _VERDICTS.get(self._ipopt.stats()["return_status"], Verdict.STOPPED)
            multipliers = np.append(found["lam_x"].full(), found["lam_g"].full())
            z, of_rows, (miss, cost) = self._check(parameters, found["x"].full()[:, 0], multipliers)
            if verdict is Verdict.UNBOUNDED and miss <= TOLERANCE and best.z is None:
                return Outcome(verdict)
            if miss <= TOLERANCE and np.isfinite(cost):
                is_solved = verdict is Verdict.SOLVED
                rank = (not is_solved, cost)
                if rank < least:
                    best = Outcome(
                        verdict if is_solved else Verdict.STOPPED, z + 0.0, of_rows.copy()
                    )
                    least = (not is_solved, cost - SAME_COST * (1 + abs(cost)))
            elif best.z is None and verdict is not Verdict.INFEASIBLE:
                best = Outcome(Verdict.STOPPED, iterate=z + 0.0 if np.isfinite(miss) else None)
        return best


def starts(start: Array) -> Iterator[Array]:
    """The start, and others around it that are the same on every run."""
    yield start
    chance = np.random.default_rng(0)
    for distance in RESTARTS:
        yield start + distance * (1 + np.abs(start)) * chance.uniform(-1, 1, len(start))


def _cone_rows(program: Program) -> SX:
    """For each cone, a value that must not be positive. With a root, IPOPT fails at a norm of 0."""
    cones = program.cones
    value = ca.densify(times(cones.matrix, program.z) + cones.offset + cones.nonlinear)
    pieces = ca.vertsplit(value, np.cumsum([0, *cones.sizes]).tolist()) if cones.sizes else []
    return stack([ca.sumsqr(piece[1:]) - piece[0] ** 2 for piece in pieces])
