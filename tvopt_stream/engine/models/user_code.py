"""Finding the class of a `python` problem, and calling it in whichever form it was written."""

import sys
from collections.abc import Callable
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from inspect import Parameter, signature
from operator import attrgetter
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

from tvopt_stream.errors import ConfigError

FAULTS = (Exception, SystemExit)
"""Whatever the user's code may raise, `sys.exit` included."""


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


def _import(name: str, folder: str) -> ModuleType:
    invalidate_caches()
    if folder not in sys.path:
        sys.path.append(folder)
    spec = None if "." in name else PathFinder.find_spec(name, [folder])
    if spec is None or spec.loader is None or spec.submodule_search_locations is not None:
        return import_module(name)
    # Run afresh, so that a reload sees an edit, and never in the place of a module of that name.
    module = module_from_spec(spec)
    sys.modules.setdefault(name, module)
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
    own = str(Path(__file__).parents[2])
    for place in extract_tb(error.__traceback__):
        if not place.filename.startswith((own, "<")) and "importlib" not in place.filename:
            return f"{text} ({Path(place.filename).name}, line {place.lineno})"
    return text
