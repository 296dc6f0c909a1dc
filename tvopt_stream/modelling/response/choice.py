"""Chooses one frame's set points, given what is known of the plant."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.modelling.instance import Instance
from tvopt_stream.modelling.response.expansion import ADDED
from tvopt_stream.modelling.response.inputs import LONGEST_STEP, PlantInputs
from tvopt_stream.modelling.response.learner import Mask
from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.statement import Values
from tvopt_stream.optim.arrays import Array

WIDENINGS = (0.03, 0.1, 0.3)
"""Shares of each range by which a box is opened in turn, if it holds no point that keeps the hard
constraints."""
SHORTENED = f"an input moves by at most {LONGEST_STEP:.0%} of its range in one frame"
CAUTIOUS = "moves are kept small until the response is better known"

Box = tuple[Array, Array]


class Choice(NamedTuple):
    solution: Solution
    """The best known point; with the status `learning`, the same as `x`."""
    x: Array
    """What is sent, if anything is."""
    is_probe: bool = False

    @property
    def is_sent(self) -> bool:
        is_plan = self.solution.status != "learning" and self.solution.conflict is None
        return self.is_probe or is_plan


class Chooser:
    """For one frame. `present` makes the frame's problem from the inputs that the loop supplies,
    `last` is the last x that was sent, and `position` is where the inputs are."""

    def __init__(
        self,
        inputs: PlantInputs,
        present: Callable[[Values], Instance],
        coefficients: Values,
        last: Array,
        position: Array,
    ) -> None:
        self.inputs, self._present, self._coefficients = inputs, present, coefficients
        self._position = inputs.allowed(position)
        self.here = inputs.held_at(position, last)
        """The x that leaves every input where it is."""
        self._reach = self._around(self._position, inputs.longest_step)
        count = len(inputs.entries)
        self._terms: dict[str, Any] = {"weight": 1.0, "tilt": np.zeros(count)}
        self._terms["bend"] = np.zeros((count, count))
        self.problem = self._instance(inputs.box)
        """As the user wrote it: with margins, but with no box and no added term."""

    def held(self, cause: str) -> Solution:
        return Solution("learning", self.here, self.problem.value(self.here), cause=cause)

    def probe(self, centre: Array, move: Array, cause: str) -> tuple[Solution, Array]:
        """Goes as far towards `centre + move` as the constraints allow. Also gives the centre,
        which only a hard constraint moves."""
        box, terms = self._towards(self._position, self.inputs.allowed(centre + move))
        found = self._instance(box, **terms).solve(self.here)
        if found.conflict is not None:  # the inputs cannot stay near where they are
            centre = self._nearest(centre)
            box, terms = self._towards(centre, self.inputs.allowed(centre + move))
            found = self._solve(box, **terms)
        if found.conflict is not None:
            return found, centre
        return Solution("learning", found.x, self.problem.value(found.x), cause=cause), centre

    def keep_near(self, centre: Array, shares: Array) -> None:
        """Let `best` move no input further from `centre` than these shares of its range."""
        lowest, highest = self._around(centre, self.inputs.moves(shares))
        self._reach = (
            np.maximum(self._reach[0], np.minimum(lowest, self._position)),
            np.minimum(self._reach[1], np.maximum(highest, self._position)),
        )

    def bend(self, added: Array) -> None:
        """Add this curvature around the position to the objective of `best` and `tilted`."""
        inputs = self.inputs
        self._terms["bend"] = bend = np.zeros((len(inputs.entries),) * 2)
        bend[np.ix_(inputs.acting, inputs.acting)] = added
        self._terms["tilt"] = -bend @ self.here[inputs.entries]

    def best(self, disobeying: Mask) -> Solution:
        """An input that does not obey is counted on to stay, and the others make up for it. It is
        still sent what it should do, or it could never be seen to obey again."""
        inputs = self.inputs
        box = inputs.narrowed(*self._reach)
        found = self._solve(box)
        stuck = disobeying[inputs.owners]
        if stuck.any() and not stuck.all() and found.conflict is None:
            lower, upper = (np.where(stuck, self.here[inputs.entries], side) for side in box)
            rest = self._instance((lower, upper)).solve(self.here)
            if rest.conflict is None:
                x = rest.x.copy()
                x[inputs.entries[stuck]] = found.x[inputs.entries[stuck]]
                x = x if self._keeps_hard_constraints(x) else rest.x
                found = rest._replace(x=x, cost=self.problem.value(x))
        x, near = found.x[inputs.entries], 1e-9 * inputs.ranges[inputs.owners]
        is_cut = (x < box[0] + near) & (box[0] > inputs.box[0])
        is_cut |= (x > box[1] - near) & (box[1] < inputs.box[1])
        cut = inputs.owners[is_cut & ~stuck]
        if found.status == "optimal" and len(cut):
            cause = CAUTIOUS if inputs.plan_lengths[cut[0]] else SHORTENED
            return found._replace(status="limit", cause=cause)
        return found

    def tilted(self, best: Solution, tilt: Array, sizes: Array) -> Array:
        """The x that is best with a `tilt` of the objective, at most `sizes` from `best`."""
        box = self.inputs.narrowed(*self._around(best.x[self.inputs.in_x], sizes))
        tilt = self._terms["tilt"] + self._on_entries(tilt)
        found = self._instance(box, tilt=tilt).solve(best.x)
        return best.x if found.conflict is not None else found.x

    def moved(self, best: Solution, move: Array) -> Array:
        """The x that is as much of a `move` from `best` as the constraints allow."""
        start = best.x[self.inputs.in_x]
        box, terms = self._towards(start, start + move)
        found = self._instance(box, **terms).solve(best.x)
        return best.x if found.conflict is not None else found.x

    def prices(self, best: Solution, name: str, steps: Array, in_objective: bool) -> Array:
        """How fast the cost rises with each entry of the coefficient `name`, by differences over
        `steps`. A limit that is reached counts by its multiplier."""
        value, prices = self._coefficients[name], np.zeros(len(steps))
        multipliers = self._multipliers(best)
        if not (in_objective or multipliers.any()):
            return prices
        for entry, step in enumerate(steps):
            for sign in (1, -1):
                shift = sign * step * (np.arange(len(steps)) == entry)
                changed = {name: value + shift.reshape(np.shape(value))}
                instance = self._instance(self.inputs.box, changed)
                if in_objective:
                    prices[entry] += sign * instance.value(best.x) / (2 * step)
                if multipliers.any():  # a limit is missed on one side only
                    prices[entry] += sign * multipliers @ instance.misses(best.x) / step
        return prices

    def _multipliers(self, best: Solution) -> Array:
        """By row of `Instance.misses`, those of the limits that can give way."""
        compiled = self.problem.compiled
        found = np.zeros(len(self.problem.misses(best.x)))
        if best.multipliers is not None and best.status != "relaxed":
            for group in compiled.groups:
                if group.name in compiled.statement.soft:
                    found[group.rows] = np.abs(best.multipliers[group.rows])
        return found

    def _nearest(self, values: Array) -> Array:
        """The inputs that keep the constraints; `values` if none are found."""
        x = self.here.copy()
        x[self.inputs.in_x] = values
        found = self.problem.project(x)
        return values if found is None else self.inputs.allowed(found[self.inputs.in_x])

    def _towards(self, start: Array, target: Array) -> tuple[Box, dict[str, Any]]:
        """The box between two points, and the terms of an objective that only draws to `target`."""
        box = self.inputs.narrowed(np.minimum(start, target), np.maximum(start, target))
        tilt = self._on_entries(np.sign(start - target) / self.inputs.ranges)
        return box, {"weight": 0.0, "tilt": tilt, "bend": 0 * self._terms["bend"]}

    def _solve(self, box: Box, **terms: Any) -> Solution:
        """Hard constraints come before the box."""
        inputs = self.inputs
        found = self._instance(box, **terms).solve(self.here)
        if found.conflict is not None:
            found = self._instance(inputs.box, **terms).solve(self.here)
            for share in WIDENINGS if found.conflict is None else ():
                more = share * inputs.ranges
                wider = inputs.narrowed(box[0][inputs.acting] - more, box[1][inputs.acting] + more)
                nearer = self._instance(wider, **terms).solve(self.here)
                if nearer.conflict is None:
                    found = nearer
                    break
        return found._replace(cost=self.problem.value(found.x))

    def _instance(self, box: Box, changed: Values | None = None, **terms: Any) -> Instance:
        added = {**self._terms, **terms, "lowest": box[0], "highest": box[1]}
        named = {f"{ADDED}.{name}": value for name, value in added.items()}
        return self._present({**self._coefficients, **(changed or {}), **named})

    def _keeps_hard_constraints(self, x: Array) -> bool:
        compiled, misses = self.problem.compiled, self.problem.misses(x)
        hard = (each for each in compiled.groups if each.name not in compiled.statement.soft)
        return all(misses[group.rows].max() <= 1e-9 for group in hard)

    def _on_entries(self, values: Array) -> Array:
        entries = np.zeros(len(self.inputs.entries))
        entries[self.inputs.acting] = values
        return entries

    @staticmethod
    def _around(centre: Array, reach: Array) -> Box:
        return centre - reach, centre + reach
