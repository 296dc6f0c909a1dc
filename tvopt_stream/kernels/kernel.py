"""The `kernel` decorator, and the switch from numpy to compiled code."""

import logging
import os
import threading
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

Vector = Annotated[NDArray[np.float64], 1]
Table = Annotated[NDArray[np.float64], 2]
Stack = Annotated[NDArray[np.float64], 3]
"""A kernel's arrays, by their number of axes. They are C-contiguous, and it only reads them."""
Out = Annotated[T, "out"]
"""An array that the kernel writes to."""
Strided = Annotated[T, "strided"]
"""An array that need not be contiguous."""

SWITCH = "TVOPT_KERNELS"
"""The environment variable that keeps an installed numba unused, if it is `numpy`."""

_unloaded: defaultdict[str, list["Kernel"]] = defaultdict(list)
_loading = threading.Lock()


class Kernel:
    """Calls `function`, or its compiled form."""

    # As a slot, `__call__` adds no Python frame to a call.
    __slots__ = ("__call__", "function", "makes_arrays")

    def __init__(self, function: Callable[..., Any], makes_arrays: bool) -> None:
        self.function, self.makes_arrays = function, makes_arrays
        package = function.__module__.rpartition(".")[0]

        def first_call(*arguments: Any) -> Any:
            load(package)
            return self.__call__(*arguments)

        self.__call__: Callable[..., Any] = first_call
        _unloaded[package].append(self)


def kernel(function: F) -> F:
    """Mark a function to compile. Its annotations give the types; call it without keywords.

    The plain functions that it calls are compiled with it. It cannot call another kernel.
    """
    return cast("F", Kernel(function, makes_arrays=True))


def in_place_kernel(function: F) -> F:
    """A kernel that makes no array, not even a passing one, and takes none that is read-only.

    Compiled, it counts no references to its arguments, which is most of the cost of a short call.
    """
    return cast("F", Kernel(function, makes_arrays=False))


@cache
def is_compiled() -> bool:
    """Whether kernels are to be compiled."""
    return os.environ.get(SWITCH) != "numpy" and find_spec("numba") is not None


def load(package: str) -> None:
    """Make all kernels of a package ready, which can take seconds.

    A model does so in its first tick, the one that may be slow, by this or by calling any of them.
    """
    if not _unloaded[package]:
        return
    with _loading:
        kernels = _unloaded[package]
        runs = [each.function for each in kernels]
        if runs and is_compiled():
            try:
                from tvopt_stream.kernels.compiler import compiled

                runs = compiled(kernels)
            except Exception as error:  # such as a numba that is too old for this numpy
                logging.getLogger(__name__).warning("kernels run as plain numpy: numba: %s", error)
        for each, run in zip(kernels, runs, strict=True):
            each.__call__ = run
        kernels.clear()
