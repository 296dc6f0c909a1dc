"""Track the optimum of a problem that keeps moving.

The names in `__all__` are the public Python API. Each is imported on first use, so that the
command line starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvopt_stream.kinds.model.library import Model
    from tvopt_stream.optim.errors import ProblemError
    from tvopt_stream.optim.problems.factorization import Factorization
    from tvopt_stream.optim.problems.least_squares import LeastSquares
    from tvopt_stream.optim.problems.localization import Localization
    from tvopt_stream.optim.problems.logistic import Logistic
    from tvopt_stream.optim.problems.quadratic import Quadratic
    from tvopt_stream.optim.sets.box import Box
    from tvopt_stream.optim.sets.l1_ball import L1Ball
    from tvopt_stream.optim.sets.l2_ball import L2Ball
    from tvopt_stream.optim.sets.lp_ball import LpBall
    from tvopt_stream.optim.sets.nuclear_ball import NuclearBall
    from tvopt_stream.optim.sets.simplex import Simplex
    from tvopt_stream.optim.tracker import Step, Tracker

__all__ = [
    "Box",
    "Factorization",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Localization",
    "Logistic",
    "LpBall",
    "Model",
    "NuclearBall",
    "ProblemError",
    "Quadratic",
    "Simplex",
    "Step",
    "Tracker",
]

_MODULES = {
    "Box": "optim.sets.box",
    "Factorization": "optim.problems.factorization",
    "L1Ball": "optim.sets.l1_ball",
    "L2Ball": "optim.sets.l2_ball",
    "LeastSquares": "optim.problems.least_squares",
    "Localization": "optim.problems.localization",
    "Logistic": "optim.problems.logistic",
    "LpBall": "optim.sets.lp_ball",
    "Model": "kinds.model.library",
    "NuclearBall": "optim.sets.nuclear_ball",
    "ProblemError": "optim.errors",
    "Quadratic": "optim.problems.quadratic",
    "Simplex": "optim.sets.simplex",
    "Step": "optim.tracker",
    "Tracker": "optim.tracker",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
