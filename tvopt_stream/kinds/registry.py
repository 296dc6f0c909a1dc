"""The kinds of problem, by the name that a config gives as `kind`."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvopt_stream.config.kind import Kind

KINDS = {
    "least_squares": "tvopt_stream.kinds.least_squares:LeastSquaresKind",
    "quadratic": "tvopt_stream.kinds.quadratic:QuadraticKind",
    "regression": "tvopt_stream.kinds.regression.config:RegressionKind",
    "localization": "tvopt_stream.kinds.localization:LocalizationKind",
    "factorization": "tvopt_stream.kinds.factorization:FactorizationKind",
    "model": "tvopt_stream.kinds.model.config:ModelKind",
    "python": "tvopt_stream.kinds.python.config:PythonKind",
}


def all_kinds() -> "dict[str, type[Kind]]":
    return {name: resolve_name(reference) for name, reference in KINDS.items()}
