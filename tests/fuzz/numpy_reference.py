"""An expression's value by plain numpy on Python's own tree, with none of the product's code."""

import ast
import operator
from functools import reduce

import numpy as np


def _matmul(a, b):
    """Beside a number, a list of one entry counts as a number."""
    return a @ b if a.ndim and b.ndim else a.item() * b.item()


_OPERATORS = (
    {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
    | {ast.Mod: np.mod, ast.Pow: np.power, ast.MatMult: _matmul}
    | {ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not}
    | {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
    | {ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: np.logical_and, ast.Or: np.logical_or}
)


class NoReferenceError(Exception):
    """The expression has a NaN on the way, of which the language has its own rules."""


def _pad(a, n, fill=None):
    a = np.atleast_1d(a)
    return np.append(a, np.full(int(n), a[-1] if fill is None else fill))[: int(n)]


def _resample(a, n):
    if np.size(a) * n > 100_000:
        raise NoReferenceError
    return np.repeat(a, int(n)).reshape(int(n), -1).mean(axis=1)


_FUNCTIONS = {
    "sumsq": lambda a, **axis: np.sum(np.square(a), **axis),
    "norm": lambda a, order=2, **axis: np.linalg.norm(a if axis else np.ravel(a), order, **axis),
    "max": lambda a, *more, **axis: reduce(np.maximum, more, a) if more else np.max(a, **axis),
    "min": lambda a, *more, **axis: reduce(np.minimum, more, a) if more else np.min(a, **axis),
    "huber": lambda a, w=1: np.where(abs(a) <= w, a * a / 2, w * (abs(a) - w / 2)),
    "concat": lambda *parts: np.concatenate([np.atleast_1d(part) for part in parts]),
    "roll": lambda a, n: np.roll(np.atleast_1d(a), int(n)),
    "pad": _pad,
    "resample": _resample,
    **{
        name: lambda n, name=name: getattr(np, name)(int(n)) for name in ("zeros", "ones", "arange")
    },
}


@np.errstate(all="ignore")
def reference(text, fields):
    names = {"inf": np.inf, "pi": np.pi, **fields}

    def value(tree):
        result = np.asarray(computed(tree), float)
        if np.isnan(result).any():
            raise NoReferenceError
        return result[()]

    def index(tree):
        match tree:
            case None:
                return None
            case ast.Tuple(parts):
                return tuple(map(index, parts))
            case ast.Slice():
                return slice(index(tree.lower), index(tree.upper), index(tree.step))
        return value(tree).astype(int)

    def computed(tree):
        match tree:
            case ast.Constant(number):
                return float(number)
            case ast.Name() | ast.Attribute():
                return names[ast.unparse(tree)]
            case ast.List(entries):
                return [*map(value, entries)]
            case ast.Subscript(array, key):
                return value(array)[index(key)]
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.BoolOp(op, parts):
                return reduce(_OPERATORS[type(op)], map(value, parts))
            case ast.Compare(left, ops, others):
                sides = [*map(value, [left, *others])]
                links = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)]
                return reduce(np.logical_and, links)
            case ast.Call(ast.Name("field"), [ast.Constant(name)]):
                return fields[name]
            case ast.Call(ast.Name("concat"), [ast.List(parts) | ast.Tuple(parts)]):
                return _FUNCTIONS["concat"](*map(value, parts))
            case ast.Call(ast.Name(name), args, keywords):
                function = _FUNCTIONS.get(name) or getattr(np, name)
                return function(*map(value, args), **{k.arg: int(k.value.value) for k in keywords})

    return value(ast.parse(f"(\n{text}\n)", mode="eval").body)
