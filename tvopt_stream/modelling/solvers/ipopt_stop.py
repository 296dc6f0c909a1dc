"""Ending a run of IPOPT from another thread."""

from typing import Any

import casadi as ca

from tvopt_stream.interrupts import is_interrupted

FEWEST_WATCHED = 200
"""Variables. A smaller program ends within a second, and the calls would slow it down."""


class StopWhenInterrupted(ca.Callback):  # type: ignore[misc]
    """IPOPT calls it after each iteration, with its present point, and stops if it returns 1."""

    def __init__(self, variables: int, rows: int, parameters: int) -> None:
        super().__init__()
        self._sizes = {"x": variables, "f": 1, "g": rows, "p": parameters}
        self.construct("stop", {})

    def get_n_in(self) -> Any:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(self._sizes[ca.nlpsol_out(index).removeprefix("lam_")])

    def eval(self, _: object) -> list[int]:
        return [int(is_interrupted())]
