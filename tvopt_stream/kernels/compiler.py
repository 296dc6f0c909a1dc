"""Compiling kernels with numba, which keeps the machine code on disk where it can write."""

import dis
import inspect
import logging
import threading
from collections.abc import Callable
from functools import cache
from hashlib import blake2b
from types import FunctionType, ModuleType
from typing import Any, cast, get_args

import numba

from tvopt_stream.kernels import loops, operations
from tvopt_stream.kernels.kernel import Kernel

Function = Callable[..., Any]

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
"""A division by zero gives ∞, as in numpy."""
SUMS_IN_ANY_ORDER = {"reassoc", "contract"}
"""For products alone, as BLAS has it. The order is fixed when they are compiled."""
SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
PATIENCE = 5.0
"""Seconds. Loading what is kept takes less, and a longer wait should be explained."""

log = logging.getLogger(__name__)


def compiled(kernels: list[Kernel]) -> list[Function]:
    """The compiled functions. They are kept on disk if that can be done."""
    if numba.config.DISABLE_JIT:
        return [each.function for each in kernels]
    notice = threading.Timer(PATIENCE, log.warning, ["compiling kernels; frames wait meanwhile"])
    notice.daemon = True
    notice.start()
    try:
        return [_compile(each, is_kept=True) for each in kernels]
    except numba.NumbaError:
        raise
    except Exception as error:  # No folder that it can write to, a full disk, or a damaged file.
        log.warning(
            "compiled kernels cannot be kept, so each start compiles them anew; set "
            "NUMBA_CACHE_DIR to an empty folder that can be written to (%s)",
            error,
        )
        return [_compile(each, is_kept=False) for each in kernels]
    finally:
        notice.cancel()


def _compile(kernel: Kernel, is_kept: bool) -> Function:
    """For the types of its annotations alone, so that no later call stops to compile."""
    function, makes_arrays = kernel.function, kernel.makes_arrays
    names = inspect.signature(function).parameters
    types = tuple(_type_of(function.__annotations__[name], makes_arrays) for name in names)
    jit = numba.njit([types], cache=is_kept, _nrt=makes_arrays, **OPTIONS)
    return cast("Function", jit(_twin(function, makes_arrays)[0]))


def _type_of(annotation: Any, takes_read_only: bool) -> Any:
    if annotation in SCALARS:
        return SCALARS[annotation]
    _, axes, *marks = get_args(annotation)
    layout = "A" if "strided" in marks else "C"
    is_read_only = takes_read_only and "out" not in marks
    return numba.types.Array(numba.float64, axes, layout, readonly=is_read_only)


@cache
def _twin(function: Function, makes_arrays: bool) -> tuple[Function, str]:
    """A copy that calls compiled functions, and a digest of all that it is made from.

    The digest goes into its name, by which numba caches. On its own, numba would miss a change in
    another file.
    """
    names, sources = dict(function.__globals__), [inspect.getsource(function)]
    steps = dis.get_instructions(function)
    for name in dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"):
        value = names.get(name)
        if value is not None and value is getattr(operations, name, None):
            value = getattr(loops, name, value)
        if isinstance(value, FunctionType):
            names[name] = _helper(value, makes_arrays)
            sources.append(_twin(value, makes_arrays)[1])
        elif not isinstance(value, ModuleType):
            sources.append(repr(value))
    digest = blake2b(
        repr([sources, makes_arrays, OPTIONS, sorted(SUMS_IN_ANY_ORDER)]).encode(), digest_size=6
    ).hexdigest()
    twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__)
    twin.__qualname__ = f"{function.__name__}_{digest}"
    return twin, digest


@cache
def _helper(function: Function, makes_arrays: bool) -> Any:
    freedoms = SUMS_IN_ANY_ORDER if function.__module__ == loops.__name__ else False
    jit = numba.njit(no_cpython_wrapper=True, fastmath=freedoms, _nrt=makes_arrays, **OPTIONS)
    return jit(_twin(function, makes_arrays)[0])
