"""Whether constraints can hold together, and which of them cannot."""

from tvopt_stream.modelling.compiler.matrices import Indices
from tvopt_stream.modelling.recovery.frame import TroubledFrame
from tvopt_stream.modelling.solution import Solution
from tvopt_stream.modelling.solvers.base import Verdict
from tvopt_stream.modelling.solvers.nonlinear import starts
from tvopt_stream.optim.arrays import Array


def feasible_point(
    frame: TroubledFrame, groups: Indices, start: Array, whole: bool = True
) -> tuple[Array | None, bool]:
    """A point within these constraints; or None, and whether it is sure that there is none."""
    if not len(groups):
        return start, True
    is_local = frame.program.is_nonlinear
    for point in starts(start) if is_local else [start]:
        outcome = frame.solve_elastic(
            frame.every, point, thorough=not is_local, counted=groups, whole=whole
        )
        if (x := frame.own(outcome)) is not None and frame.holds(x, groups, whole):
            return x, True
    return None, outcome.verdict is Verdict.SOLVED


def infeasible(frame: TroubledFrame, start: Array, is_sure: bool) -> Solution:
    """The answer for a frame in which no point was found within the hard constraints."""
    traits, variables = frame.compiled.traits, frame.compiled.statement.variables
    needs_fractions = (
        traits.has_integers and feasible_point(frame, frame.hard, start, whole=False)[0] is not None
    )
    if needs_fractions and not is_sure:
        cause = "no whole-number solution was found within `max_iterations`"
        return Solution("infeasible", start, frame.cost(start), conflict=[], cause=cause)
    conflict = _irreducible(frame, start, whole=needs_fractions or not traits.has_integers)
    names = [frame.compiled.groups[group].name for group in conflict]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    if needs_fractions:
        cause = f"no whole-number solution exists for {listed}"
        whole = [name for name, part in variables.slices.items() if variables.integer[part].any()]
        names += [f"{name}.integer" for name in whole]
    elif not is_sure or (frame.program.is_nonlinear and not traits.is_convex):
        cause = f"no point was found that meets {listed}"
    else:
        cause = f"{listed} cannot hold{' together' * (len(names) > 1)}"
    return Solution("infeasible", start, frame.cost(start), conflict=names, cause=cause)


def _irreducible(frame: TroubledFrame, start: Array, whole: bool) -> Indices:
    """A deletion filter: each constraint is left out in turn, and for good if the rest conflict."""
    conflict = frame.hard
    for group in frame.hard[::-1]:
        others = conflict[conflict != group]
        point, is_sure = feasible_point(frame, others, start, whole)
        if point is None and is_sure:
            conflict = others
    return conflict
