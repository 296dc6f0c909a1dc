"""A model's variables, and their places in the one vector x."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import SettingError

MOST_VARIABLES = 20_000
"""A week of minutes for two devices. Compiling takes some seconds there."""


class Variable(NamedTuple):
    """`lower`, `upper` and `start` are one number, a list, or None."""

    size: int = 1
    lower: Any = None
    upper: Any = None
    integer: bool = False
    start: Any = None


class Variables:
    def __init__(self, declared: Mapping[str, Variable]) -> None:
        self.size = sum(variable.size for variable in declared.values())
        if not 0 < self.size <= MOST_VARIABLES:
            cause = f"has {self.size:,} numbers in all, but must have 1 to {MOST_VARIABLES:,}"
            raise SettingError("variables", cause)
        self.slices: dict[str, slice] = {}
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.integer = np.zeros(self.size, bool)
        start, first = np.zeros(self.size), 0
        for name, variable in declared.items():
            part = self.slices[name] = slice(first, first := first + variable.size)
            self.integer[part] = variable.integer
            for key, into in (("lower", self.lower), ("upper", self.upper), ("start", start)):
                if (given := getattr(variable, key)) is not None:
                    if np.size(given) not in (1, variable.size) or np.isnan(given).any():
                        cause = f"must be one number, or a list of {variable.size}"
                        raise SettingError(f"variables.{name}.{key}", cause)
                    into[part] = given
            lower, upper = self.lower[part], self.upper[part]
            if variable.integer:
                lower[:], upper[:], start[part] = (
                    np.ceil(lower),
                    np.floor(upper),
                    start[part].round(),
                )
            if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
                raise SettingError(f"variables.{name}", "no value lies between `lower` and `upper`")
        self.start: Array = np.clip(start, self.lower, self.upper) + 0.0
        """`previous` on a key's first frame, and where a local solver begins."""
        self.has_start = bool(start.any())

    @property
    def layout(self) -> str:
        """Models with the same layout can take over each other's x."""
        return " ".join(f"{name}:{part.stop - part.start}" for name, part in self.slices.items())

    def part(self, name: str, x: Array) -> Any:
        """One variable's entries of x; a number if its size is 1."""
        part = x[self.slices[name]]
        return part if len(part) > 1 else float(part[0])
