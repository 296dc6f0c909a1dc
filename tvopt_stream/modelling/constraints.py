"""A constraint's text as one or two comparisons."""

from typing import NamedTuple

from tvopt_stream.expressions import Expression, ExpressionError
from tvopt_stream.expressions.tree import Call, Node


class Comparison(NamedTuple):
    """One link of a constraint. `left` is the side that its dual is measured for."""

    left: Node
    symbol: str
    right: Node


_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


def comparisons(constraint: Expression) -> list[Comparison]:
    """One for `a <= b`. Two for `a <= b <= c`, each with `b` on its left."""
    root = constraint.root
    links = root.args if isinstance(root, Call) and root.function.name == "chain" else (root,)
    found = []
    for link in links:
        symbol = link.function.name if isinstance(link, Call) else ""
        if symbol not in _MIRRORED:
            cause = {
                "<": "write `<=`, since a solution may lie on its limit",
                ">": "write `>=`, since a solution may lie on its limit",
                "and": "write each part as a constraint of its own",
            }.get(symbol, "a constraint compares with `==`, `<=` or `>=`")
            raise ExpressionError(cause, link.place)
        found.append(Comparison(link.args[0], symbol, link.args[1]))
    if len(found) > 1:
        first, second, *more = found
        if more or first.symbol != second.symbol or first.symbol == "==":
            raise ExpressionError("a range is written `lower <= value <= upper`", root.place)
        found[0] = Comparison(first.right, _MIRRORED[first.symbol], first.left)
    return found
