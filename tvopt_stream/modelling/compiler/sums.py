"""Recognising two parts of a model as the same sum, or as each other's negative."""

from collections.abc import Hashable

import numpy as np

from tvopt_stream.expressions.tree import Call, ContextCall, Name, Node
from tvopt_stream.modelling.statement import Statement

SignedSum = frozenset[tuple[int, int]]
"""Each summand's number, and how often it is added."""


class Sums:
    """`load - pv + p` and `p - (pv - load)` are the same sum, also through defined names."""

    def __init__(self, statement: Statement) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._sums: dict[Node, SignedSum] = {}
        for node in statement.nodes:
            self._sums[node] = self._sum(node, statement)

    def difference(self, left: Node, right: Node | None = None) -> SignedSum:
        return _add(self._sums[left], negated(self._sums[right]) if right else frozenset())

    def _sum(self, node: Node, statement: Statement) -> SignedSum:
        key: Hashable
        if (value := statement.facts[node].value) is not None:
            if np.ndim(value) == 0 and value == 0:
                return frozenset()
            key = repr(value) if isinstance(value, slice) else (value.shape, value.tobytes())
        elif isinstance(node, Call):
            args = [self._sums[arg] for arg in node.args]
            match node.function.name:
                case "+":
                    return _add(*args)
                case "-":
                    return _add(args[0], negated(args[1]))
                case "negative":
                    return negated(args[0])
            key = (node.function.name, node.axis, *args)
        elif isinstance(node, ContextCall):
            key = node.key
        elif (defined := statement.resolve(node)) is not node:
            return self._sums[defined]
        else:
            assert isinstance(node, Name)
            key = (node.name, statement.is_field(node))
        return frozenset({(self._numbers.setdefault(key, len(self._numbers)), 1)})


def negated(summands: SignedSum) -> SignedSum:
    return frozenset((number, -count) for number, count in summands)


def _add(left: SignedSum, right: SignedSum) -> SignedSum:
    counts = dict(left)
    for number, count in right:
        counts[number] = counts.get(number, 0) + count
    return frozenset(counts.items())
