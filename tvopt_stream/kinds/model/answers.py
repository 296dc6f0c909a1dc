"""The fields of a model's answer."""

import math
from typing import Any

import numpy as np

from tvopt_stream.kinds.answers import add_points
from tvopt_stream.kinds.base import Answer
from tvopt_stream.modelling.instance import Instance
from tvopt_stream.modelling.solution import Solution
from tvopt_stream.optim.arrays import Array


def add_scores(
    answer: Answer, instance: Instance, predicted: Array, solution: Solution | None
) -> None:
    """How the previous prediction does on this frame. `loss` is the cost: less is better.

    Without the frame's `solution`, `stationarity` is left out.
    """
    loss, grad_norm, violation = instance.scores(predicted)
    answer["loss"], answer["grad_norm"] = _finite(loss), _finite(grad_norm)
    if solution and (stationarity := instance.stationarity(predicted, solution)) is not None:
        answer["stationarity"] = stationarity
    answer["violation"] = _finite(violation)


def add_solution(answer: Answer, instance: Instance, solution: Solution) -> None:
    answer["status"] = "limit" if solution.conflict == [] else solution.status
    answer["solution"] = instance.named(solution.x)
    answer["objective"] = _finite(instance.compiled.statement.sign * solution.cost + 0.0)
    details = (
        ("duals", instance.duals(solution)),
        ("bounds", _bounds(instance) or None),
        ("shortfall", solution.shortfall),
        ("conflict", solution.conflict),
        ("cause", solution.cause),
        ("gap", solution.gap if instance.needs_search else None),
        ("local", solution.is_local or None),
    )
    for name, value in details:
        if value is not None:
            answer[name] = value


def add_prediction(
    answer: Answer, expected: Instance | None, x: Array, corrected: Array, x_format: str
) -> None:
    """`expected` is the frame that x is meant for, which gives the defined names their fields.

    It is None where the prediction is this frame's solution as it stands.
    """
    answer["prediction"] = dict(answer["solution"]) if expected is None else expected.named(x)
    add_points(answer, x, corrected, x_format)


def _bounds(instance: Instance) -> dict[str, dict[str, Any]]:
    lower, upper = instance.bounds().tolist()
    found = {}
    variables = instance.compiled.statement.variables
    for name, part in variables.slices.items():
        shape = variables.shapes[name]
        sides = {"lower": _limit(lower[part], shape), "upper": _limit(upper[part], shape)}
        if sides["lower"] is not None or sides["upper"] is not None:
            found[name] = sides
    return found


def _limit(limits: list[Any], shape: tuple[int, ...]) -> Any:
    if limits.count(limits[0]) == len(limits):
        return _finite(limits[0])
    if not math.isfinite(sum(limits)):
        limits = [*map(_finite, limits)]
    return limits if len(shape) < 2 else np.array(limits, object).reshape(shape).tolist()


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
