"""The expressions of a `derive` table: checked, and put in the order in which they are computed."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from tvopt_stream.errors import ConfigError
from tvopt_stream.expressions import Expression, ExpressionError, evaluate, parse

CONTEXT = {"rate": 1, "hour": 0, "weekday": 0}


class Formulas:
    """In its own expression, a derived field's name means the message's field of that name."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        expressions = {name: _checked(name, text) for name, text in texts.items()}
        self._needs = {
            name: [other for other in expression.names if other in texts and other != name]
            for name, expression in expressions.items()
        }
        try:
            order = [*TopologicalSorter(self._needs).static_order()]
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise ConfigError(f"derive.{cycle[0]}: needs itself: {' needs '.join(cycle)}") from None
        self.expressions = {name: expressions[name] for name in order}

    def behind(self, names: Iterable[str]) -> dict[str, Expression]:
        """The expressions that these fields need, each after those that it reads."""
        needed = {*names}
        for name in reversed(self.expressions):
            if name in needed:
                needed.update(self._needs[name])
        return {name: each for name, each in self.expressions.items() if name in needed}

    def inputs(self, names: Iterable[str]) -> list[str]:
        """These fields, with each derived one replaced by the message's fields behind it."""
        found: dict[str, None] = {}
        for name in names:
            if name not in self.expressions:
                found[name] = None
            for derived, expression in self.behind([name]).items():
                found |= {
                    read: None for read in expression.names if read not in self._needs[derived]
                }
        return [*found]

    def calls(self, names: Iterable[str]) -> set[str]:
        """Which of `rate`, `hour` and `weekday` these fields need."""
        return {call.name for each in self.behind(names).values() for call in each.context_calls}


def _checked(name: str, text: str) -> Expression:
    try:
        expression = parse(text, context=CONTEXT, label=f"derive.{name}")
        evaluate(expression, lambda name: None, lambda *_: None)
    except ExpressionError as error:
        raise ConfigError(str(error)) from None
    return expression
