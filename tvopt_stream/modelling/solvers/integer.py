"""Mixed-integer programs: HiGHS searches, and its point is then solved again and checked."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tvopt_stream.modelling.compiler.matrices import Indices
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers.backends import WHOLE, Attempt, LinearProgram, solve_linear
from tvopt_stream.modelling.solvers.base import GAP, TOLERANCE, Budget, Fresh, Outcome, Verdict
from tvopt_stream.modelling.solvers.check import ROUNDING
from tvopt_stream.modelling.solvers.convex import ConvexSolver
from tvopt_stream.modelling.solvers.cuts import Squares
from tvopt_stream.modelling.solvers.data import USUAL_SIZE
from tvopt_stream.modelling.solvers.inequalities import Inequalities, bigness, tightened
from tvopt_stream.modelling.solvers.starts import start_near
from tvopt_stream.modelling.solvers.switches import NoSwitches, Switched, with_switches
from tvopt_stream.optim.arrays import Array

MOST_NODES = 1000
"""The default budget. It bounds a frame's time: a hard schedule may never be proved."""
MOST_SEARCHES = 12
"""With squares in the cost, each search adds tangents. A battery's day needs two to five."""
FEW = 100
"""With so few whole numbers, HiGHS's feasibility jump can take as long as the whole search."""
LOOSE = 1e4
"""Limits this far above a variable's fine size may say nothing of its values."""
BIG, TOO_BIG = 1e3, 1e6
"""An M this many times the rest of its row is tightened. If it stays too big, a switch that is off
within `WHOLE` lets 1% through, and HiGHS's verdicts and bounds are not believed."""

OUT_OF_NODES = "the search used up `max_iterations`"
OUT_OF_SEARCHES = "with squares beside a kink that is not convex, the search left a gap"
STILL_TOO_BIG = "a switch is multiplied by a number that is far too large; give its variable limits"


class _Search(NamedTuple):
    attempt: Attempt
    bound: float
    """In the model's own units."""
    is_believed: bool


class IntegerSolver:
    """With `switches`, kinks that are not convex are made exact, and the cost may be quadratic."""

    def __init__(self, program: Program, budget: Budget, *, switches: bool = False) -> None:
        self._program, self._budget = program, budget
        self._convex = ConvexSolver(program, None)
        self._data = self._convex.data
        self._kinks = self._data.rows.of_general(program.kinks, -1) if switches else None

    def solve(
        self, parameters: Array, start: Array, thorough: bool = False, fresh: Fresh | None = None
    ) -> Outcome:
        """The search begins near the whole numbers of `start` that are not NaN. With `thorough`,
        they are known to be feasible. Raises NoSwitches.
        """
        data, best, cost, bound = self._data, Outcome(Verdict.STOPPED), np.inf, -np.inf
        units = self._units(parameters)
        linear, pieces = self._linear(parameters, units)
        scale, squares, cause = data.scale, self._squares(), None
        guess = np.full(len(linear.slopes), np.nan)
        guess[: len(start)] = np.where(linear.integer[: len(start)], start, np.nan)
        for count in range(MOST_SEARCHES if squares else 2):
            cutoff = scale * (cost + GAP * best.worth)
            (verdict, y, _), found, is_believed = self._search(
                linear, squares, guess, cutoff, thorough or count > 0
            )
            bound = max(bound, found / scale) if is_believed else bound
            cause = None if is_believed else STILL_TOO_BIG
            if y is None or verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
                if best.z is None and is_believed and verdict is not Verdict.STOPPED:
                    return Outcome(verdict)
                break
            guess = np.where(linear.integer, y[: len(guess)].round(), np.nan)
            closed = pieces[guess[data.size :] > 0]
            fixed, its_cost = self._fixed(parameters, units, y[: data.size], closed)
            if its_cost < cost - GAP * fixed.worth / 10:
                best, cost = fixed, its_cost
            allowed = GAP * best.worth + self._budget.gap * abs(cost)
            if best.z is not None and -GAP * best.worth <= cost - bound <= allowed:
                return best._replace(verdict=Verdict.SOLVED, gap=max(cost - bound, best.gap))
            if verdict is Verdict.STOPPED:
                break
            if squares:
                squares.touch(y[: data.size])
                if fixed.z is not None:
                    squares.touch(fixed.z / units)
        if verdict is Verdict.STOPPED and is_believed:
            cause = OUT_OF_NODES
        elif squares and is_believed:
            cause = OUT_OF_SEARCHES
        gap = cost - bound if bound <= cost < np.inf else np.inf
        return best._replace(verdict=Verdict.STOPPED, gap=gap, cause=cause)

    def _units(self, parameters: Array) -> Array:
        """From the limits; or, where these are loose, from the solution with fractions allowed."""
        data, point = self._data, None
        self._convex.load(parameters)
        if (data.usual_sizes > LOOSE * data.fine_sizes).any():
            point = self._convex.search(True, None, thorough=False).z
        return np.where(data.integer, 1.0, data.units_for(point))

    def _linear(self, parameters: Array, units: Array) -> Switched:
        data = self._data
        data.load(parameters, units)
        slopes, lower, upper = data.c.copy(), data.lower.copy(), data.upper.copy()
        linear = LinearProgram(slopes, data.matrix, lower, upper, data.integer, data.offset)
        if self._kinks is None:
            return Switched(linear, np.zeros(0, np.intp))
        return with_switches(linear, self._kinks)

    def _squares(self) -> Squares | None:
        data = self._data
        if not data.triangle.data.any():
            return None
        if self._convex.curvature() < 0:
            raise NoSwitches("the squares are not convex either")
        return Squares(data.triangle, data.lower[: data.size], data.upper[: data.size])

    def _search(
        self,
        linear: LinearProgram,
        squares: Squares | None,
        guess: Array,
        cutoff: float,
        is_feasible: bool,
    ) -> _Search:
        """No point that costs over `cutoff` is of interest, which may show an M to be too large."""
        size, is_believed = len(linear.slopes), True
        floor, ceiling = linear.lower[:size], linear.upper[:size]
        is_switch = linear.integer & (floor == 0) & (ceiling == 1)
        sizes = np.where(is_switch, 1.0, USUAL_SIZE)
        if bigness(linear.matrix.tocoo(), is_switch, sizes).max(initial=0) > BIG:
            rows = Inequalities.of(linear)
            if cutoff < np.inf:
                matrix = sparse.vstack([rows.matrix, sparse.coo_matrix(linear.slopes)], "coo")
                below = rows._replace(
                    matrix=matrix, limits=np.append(rows.limits, cutoff - linear.offset)
                )
                below = below.propagated()
                rows = rows._replace(floor=below.floor, ceiling=below.ceiling)
            rows = tightened(rows, is_switch, sizes, BIG)
            is_believed = bigness(rows.matrix, is_switch, sizes).max() <= TOO_BIG
            if not is_believed:  # any good point, for its cost
                rows = tightened(rows, is_switch, sizes, TOO_BIG, cap=BIG)
            linear = rows.within(linear)
        linear = squares.below(linear) if squares else linear
        share, left_out = self._budget.gap, 0.0
        if not share:  # a large constant must not make every point good enough
            linear, left_out = linear._replace(offset=0.0), linear.offset
        options = {"mip_max_nodes": self._budget.iterations or MOST_NODES, "mip_abs_gap": 1e-9}
        options |= {"mip_rel_gap": max(share / (1 + bool(squares)), GAP / 10)}
        options |= {"mip_feasibility_tolerance": WHOLE}
        options["mip_heuristic_run_feasibility_jump"] = bool(linear.integer.sum() > FEW)
        start = guess if is_feasible else start_near(linear, guess)
        if start is not None and not is_feasible:
            # On a hard plan, cuts below the root take a third of the time, and barely help.
            options["mip_allow_cut_separation_at_nodes"] = False
        attempt, bound = solve_linear(linear, options, start)
        return _Search(attempt, bound + left_out, is_believed)

    def _fixed(
        self, parameters: Array, units: Array, y: Array, closed: Indices
    ) -> tuple[Outcome, float]:
        """The best point with these whole numbers and pieces: for duals, ties and exactness."""
        data, convex = self._data, self._convex
        y = np.where(data.integer, y.round(), y)
        data.load(parameters, units, y, closed)
        found = convex.lenient_check(y, 0.0)
        data.rescale(data.units_for(found.z))
        fixed = convex.search(True, None, thorough=True)
        if fixed.z is not None:
            again = convex.lenient_check(fixed.z / data.units, 0.0)
            if fixed.verdict is Verdict.SOLVED or not found.miss <= TOLERANCE:
                return fixed._replace(gap=ROUNDING * fixed.worth), again.cost
        if found.miss <= TOLERANCE:
            return Outcome(
                Verdict.STOPPED, found.z, None, ROUNDING * found.worth, found.worth
            ), found.cost
        return Outcome(Verdict.STOPPED), np.inf
