"""A problem written by the user: any object with `value(x)` and `gradient(x)`."""

from typing import Any

import numpy as np

from tvopt_stream.optim.arrays import EPSILON, Array, Matrix, norm
from tvopt_stream.optim.errors import NotFinite, ProblemError, WrongShape
from tvopt_stream.optim.problems.base import Problem

PROBES = 20
"""Directions along which a gradient is checked. A wrong entry shows in almost any random one."""
DOMAIN_ERRORS = ("math domain error", "expected a ")
"""How `math` refuses an argument: up to Python 3.13, and since."""


class UserProblem(Problem):
    """Hands the user's code copies, and checks and copies what comes back."""

    is_defined_everywhere = False
    overflows_only_far_out = False

    def __init__(self, source: Any) -> None:
        for name in ("value", "gradient"):
            if not callable(getattr(source, name, None)):
                raise ProblemError(f"a problem needs {name}(x); {type(source).__name__} has none")
        self._source = source
        self.fault: Exception | None = None
        """The last arithmetic error that was read as infinity."""
        self.dimension = getattr(source, "dimension", None)
        self.has_hessian = callable(getattr(source, "hessian", None))

    def value(self, x: Array) -> float:
        return float(self._call("value", x, ()))

    def gradient(self, x: Array) -> Array:
        gradient: Array = self._call("gradient", x, x.shape)
        return gradient

    def hessian(self, x: Array) -> Matrix:
        return self._call("hessian", x, x.shape * 2)

    def start(self) -> Array:
        x0 = getattr(self._source, "x0", None)
        return super().start() if x0 is None else np.array(x0, np.float64).ravel()

    def _call(self, name: str, x: Array, shape: tuple[int, ...]) -> Any:
        try:
            result = getattr(self._source, name)(x.copy())
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and not str(error).startswith(DOMAIN_ERRORS):
                raise
            # `math` raises where numpy gives infinity or NaN. This may be only a trial point.
            self.fault = error
            return np.full(shape, np.inf)
        if name == "hessian" and hasattr(result, "tocsr") and result.shape == shape:
            return result
        if result is None:
            raise ProblemError(f"{name}(x) returned None")
        array = np.array(result, np.float64)
        if array.squeeze().shape != tuple(size for size in shape if size != 1):
            raise WrongShape(f"{name}(x) must have shape {shape}, but has {array.shape}")
        return array.reshape(shape)


def gradient_error(problem: Problem, x: Array) -> float:
    """How far ∇f(x) is from central differences of f, relative to its size.

    The step that agrees best counts, since the scale on which f bends is unknown.
    """
    if len(x) <= PROBES:
        directions = np.eye(len(x))
    else:
        directions = np.random.default_rng(0).standard_normal((PROBES, len(x))) / np.sqrt(len(x))
    directions *= np.maximum(np.abs(x), 1.0)
    claimed = directions @ problem.gradient(x)
    errors = []
    for step in (1e-3, 1e-5, 1e-7, 1e-9):
        offsets = step * directions
        measured = (problem.values(x + offsets) - problem.values(x - offsets)) / (2 * step)
        errors.append(norm(measured - claimed) / max(norm(measured), norm(claimed), EPSILON))
    if np.isnan(errors).all():
        raise NotFinite("the value or the gradient is not finite near the starting point")
    return float(np.nanmin(errors))
