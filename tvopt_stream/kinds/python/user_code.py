"""Finding the class of a `python` problem, and calling it in whichever form it was written."""

import importlib
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from inspect import Parameter, signature
from operator import attrgetter
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

import numpy

import tvopt_stream
from tvopt_stream.errors import ConfigError

FAULTS = (Exception, SystemExit)
"""Whatever the user's code may raise, `sys.exit` included."""
PLUMBING = ("<", *importlib.__path__, *numpy.__path__, *tvopt_stream.__path__)
"""Where the files lie that call the user's code."""


def load_factory(reference: str, folder: Path) -> Any:
    module_name, _, name = reference.partition(":")
    try:
        module = _import(module_name.removesuffix(".py"), str(folder.absolute()))
    except FAULTS as error:
        raise ConfigError(
            f"problem.factory: cannot import {module_name} from {folder.absolute()} or Python's "
            f"path: {describe(error)}"
        ) from None
    try:
        factory = attrgetter(name)(module)
    except AttributeError:
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise ConfigError(
            f"problem.factory: {module_name} has no {name!r}; its classes are "
            f"{', '.join(classes) or 'none'}"
        ) from None
    if not callable(factory):
        raise ConfigError(f"problem.factory: {reference} must be a class or a function")
    return factory


@cache
def _import(name: str, folder: str) -> ModuleType:
    """Once a process, so that every engine runs the same code, whatever becomes of the file."""
    importlib.invalidate_caches()
    if folder not in sys.path:
        sys.path.append(folder)
    path = Path(folder, f"{name}.py")
    # Under a name of our own, it hides no other module.
    spec = spec_from_file_location(f"_tvopt_problem_{name}", path) if path.is_file() else None
    if spec is None or spec.loader is None:
        return importlib.import_module(name)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def frame_parameters(function: Callable[..., Any], given: Any = (), skip: int = 0) -> list[str]:
    """The parameters that a frame must fill: the required ones past `skip` and not in `given`."""
    try:
        parameters = list(signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    return [
        parameter.name
        for parameter in parameters[skip:]
        if parameter.default is Parameter.empty
        and parameter.kind in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
        and parameter.name not in given
    ]


def frame_arguments(parameters: list[str], message: Any, t: float) -> list[Any]:
    return [t if name == "t" else message for name in parameters]


def describe(error: BaseException) -> str:
    """The error and its place, since a log line carries no traceback."""
    text = f"{type(error).__name__}: {error}"
    places = [
        place
        for place in extract_tb(error.__traceback__)
        if not place.filename.startswith(PLUMBING)
    ]
    if not places:
        return text
    last = [place for place in places if place.filename == places[0].filename][-1]
    return f"{text} ({Path(last.filename).name}, line {last.lineno})"
