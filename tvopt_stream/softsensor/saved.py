"""Saving and restoring an object through the list of its attributes that change."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


class Stateful:
    """Arrays are restored in place, so that views of them stay valid."""

    saved: ClassVar[str]
    """The attributes' names, separated by spaces."""

    def state(self) -> dict[str, Any]:
        return {name: _copy(getattr(self, name)) for name in self.saved.split()}

    def fits(self, state: Any) -> bool:
        return isinstance(state, dict) and all(
            name in state and _fits(getattr(self, name), state[name]) for name in self.saved.split()
        )

    def restore(self, state: dict[str, Any]) -> bool:
        """Take over a state that `fits`, and say whether all of it could be used."""
        for name in self.saved.split():
            own = getattr(self, name)
            if isinstance(own, Stateful):
                own.restore(state[name])
            elif isinstance(own, np.ndarray | list):
                own[:] = state[name]
            else:
                setattr(self, name, state[name])
        return True


def _copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state()
    return value.copy() if isinstance(value, np.ndarray | list) else value


def _fits(own: Any, stored: Any) -> bool:
    if isinstance(own, Stateful):
        return own.fits(stored)
    return (own is None) == (stored is None) and np.shape(own) == np.shape(stored)
