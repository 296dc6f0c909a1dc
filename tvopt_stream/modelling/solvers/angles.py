"""Variables that are angles. Near a singular pose, one Newton step can turn a joint many times."""

import casadi as ca
import numpy as np

from tvopt_stream.modelling.compiler.matrices import SX, places, stack
from tvopt_stream.modelling.compiler.program import Program
from tvopt_stream.modelling.solvers.base import Buffered
from tvopt_stream.optim.arrays import Array


class Angles:
    """The variables inside a `sin`, `cos` or `tan`, in whatever unit they are written."""

    def __init__(self, program: Program) -> None:
        x, parts = program.z[: program.own], (program.cost, program.rows, program.cones)
        terms = ca.densify(stack([part.nonlinear for part in parts]))
        arguments = _arguments(ca.Function("f", [program.parameters, program.z], [terms]))
        slopes = ca.substitute(ca.jacobian(arguments, x), program.z, program.completed)
        self._variables = places(slopes)[1]
        self._slopes = Buffered([program.parameters, x], [slopes])

    def unwound(self, parameters: Array, x: Array, start: Array) -> Array | None:
        """x, with each angle within half a turn of its start. None if all of them are."""
        if not len(self._variables):
            return None
        # A full turn of the slowest argument is usually a whole number of the others' turns.
        slopes, slowest = np.abs(self._slopes(parameters, x)[0]), np.full(len(x), np.inf)
        np.minimum.at(slowest, self._variables[slopes > 0], slopes[slopes > 0])
        period = 2 * np.pi / slowest
        turns = np.rint(np.divide(x - start, period, np.zeros(len(x)), where=period > 0))
        return x - turns * period if turns.any() else None


def _arguments(function: ca.Function) -> SX:
    steps = range(function.n_instructions())
    found = [k for k in steps if function.instruction_id(k) in (ca.OP_SIN, ca.OP_COS, ca.OP_TAN)]
    nodes = function.instructions_sx()
    return stack([ca.SX(0), *(nodes[k].dep(0) for k in found)])
