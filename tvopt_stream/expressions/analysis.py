"""What is known of an expression before any data: its degree, sign and curvature.

The rules are those of disciplined convex programming (Grant, Boyd and Ye, 2006). They never call
an expression convex that is not, but they cannot recognise every convex one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_

import numpy as np

from tvopt_stream.expressions.errors import ExpressionError
from tvopt_stream.expressions.evaluation import apply
from tvopt_stream.expressions.functions import (
    FUNCTIONS,
    OPERATORS,
    Curvature,
    Function,
    Monotonicity,
    Sign,
    Smoothness,
)
from tvopt_stream.expressions.tree import Call, Value

NONLINEAR = 3


@dataclass(frozen=True, slots=True)
class Facts:
    degree: int = 0
    """In the variables: 0 without any, 1 linear, 2 quadratic, else `NONLINEAR`."""
    curvature: Curvature = Curvature.AFFINE
    sign: Sign = Sign.UNKNOWN
    has_kinks: bool = False
    """A variable is inside `abs`, `max` or the like. The degree is then that of each piece."""
    has_norms: bool = False
    """A variable is inside a 2-norm, which counts as degree 1."""
    has_convex_size: bool = False
    """Its sign is not known, but its absolute value is convex, as that of `field * max(x, 0)`."""
    value: Value | None = None
    """Of a constant."""

    @classmethod
    def of_constant(cls, value: Value) -> "Facts":
        sign = Sign.UNKNOWN
        if not isinstance(value, slice):
            sign = Sign(int(np.all(value >= 0)) + 2 * int(np.all(value <= 0)))
        return cls(sign=sign, value=value)

    def __neg__(self) -> "Facts":
        curvature, sign = Curvature(_swap(self.curvature.value)), Sign(_swap(self.sign.value))
        return replace(self, curvature=curvature, sign=sign, value=None)


FIELD = Facts()
VARIABLE = Facts(degree=1)


@np.errstate(all="ignore")
def analyse(call: Call, args: Sequence[Facts]) -> Facts:
    """The facts of a call, from its arguments'. Raises where a solver could not follow it."""
    if all(arg.value is not None for arg in args):
        return Facts.of_constant(apply(call, [arg.value for arg in args]))
    _check_solvable(call, args)
    function = call.function
    operands = [arg for i, arg in enumerate(args) if i not in function.settings]
    match function.name:
        case "negative":
            return -args[0]
        case "-":
            return _compose(OPERATORS["+"], [args[0], -args[1]])
        case "*" | "@":
            return _product(*args)
        case "/":
            return _product(args[0], _power(args[1], Facts.of_constant(np.float64(-1))))
        case "**":
            return _power(*args)
        case "where":
            return _compose(function, args[1:])
        case "norm" if args[1:] and np.any(args[1].value != 2):
            return _compose(FUNCTIONS["abs"], operands)
        case "norm":
            facts = _compose(FUNCTIONS["abs"], operands)
            return replace(facts, has_kinks=args[0].has_kinks, has_norms=facts.degree > 0)
    return _compose(function, operands)


def _check_solvable(call: Call, args: Sequence[Facts]) -> None:
    function = call.function
    for i, (node, arg) in enumerate(zip(call.args, args, strict=True)):
        if i in function.settings and arg.value is None:
            raise ExpressionError(
                f"{node.place.quoted} must be a constant, since it decides the model's shape",
                node.place,
            )
        is_switch = (function.name, i) in (("where", 0), ("huber", 1))
        if arg.degree and (is_switch or function.smoothness is Smoothness.JUMPS):
            raise ExpressionError(
                f"{node.place.quoted} holds a variable, but no solver can follow "
                f"{call.place.quoted} in one; for a decision, use an `integer` variable",
                node.place,
            )


def _compose(function: Function, args: Sequence[Facts]) -> Facts:
    sign = function.sign
    if sign is None:
        sign = reduce(and_, (arg.sign for arg in args))
        if function.name in ("max", "min"):
            kept = Sign.NONNEGATIVE if function.name == "max" else Sign.NONPOSITIVE
            sign |= kept if any(kept in arg.sign for arg in args) else sign
    degree = max(arg.degree for arg in args)
    if not degree:
        return Facts(sign=sign)
    curvature = function.curvature
    for arg in args:
        curvature &= _as_rising(function.monotonicity, arg)
    has_kinks = any(arg.has_kinks for arg in args)
    has_norms = any(arg.has_norms for arg in args)
    if function.smoothness is Smoothness.PIECEWISE_LINEAR:
        has_kinks, degree = True, 1 if degree == 1 else NONLINEAR
    elif function.smoothness is not Smoothness.LINEAR:
        is_quadratic = function.smoothness is Smoothness.QUADRATIC and degree == 1 and curvature
        degree = 2 if is_quadratic else NONLINEAR
    return Facts(degree, curvature, sign, has_kinks, has_norms)


def _as_rising(monotonicity: Monotonicity, arg: Facts) -> Curvature:
    """The curvature that `arg` passes on through a function of this monotonicity."""
    with_sign = monotonicity is Monotonicity.WITH_SIGN
    if monotonicity is Monotonicity.INCREASING or (with_sign and Sign.NONNEGATIVE in arg.sign):
        return arg.curvature
    if with_sign and Sign.NONPOSITIVE in arg.sign:
        return (-arg).curvature
    if with_sign and arg.has_convex_size:
        return Curvature.CONVEX
    return arg.curvature if arg.curvature is Curvature.AFFINE else Curvature.UNKNOWN


def _product(left: Facts, right: Facts) -> Facts:
    factor, other = sorted((left, right), key=lambda facts: facts.degree)
    if factor.degree:
        is_quadratic = left.curvature is right.curvature is Curvature.AFFINE
        kinks, norms = left.has_kinks or right.has_kinks, left.has_norms or right.has_norms
        return Facts(
            2 if is_quadratic else NONLINEAR, Curvature.UNKNOWN, Sign.UNKNOWN, kinks, norms
        )
    if Sign.NONNEGATIVE in factor.sign:
        return replace(other, value=None)
    if Sign.NONPOSITIVE in factor.sign:
        return -other
    curvature = _as_rising(Monotonicity.NONE, other)
    has_convex_size = Curvature.CONVEX in _as_rising(Monotonicity.WITH_SIGN, other)
    return Facts(
        other.degree, curvature, Sign.UNKNOWN, other.has_kinks, other.has_norms, has_convex_size
    )


def _power(base: Facts, exponent: Facts) -> Facts:
    power = exponent.value
    if power is not None and np.all(power == 2):
        return _compose(FUNCTIONS["square"], [base])
    if power is not None and (np.all(power == 1) or (np.all(power == -1) and not base.degree)):
        return replace(base, value=None)
    like = OPERATORS["**"]
    if power is not None and np.all((power > 0) & (power % 2 == 0)):
        like = replace(FUNCTIONS["square"], smoothness=Smoothness.SMOOTH)
    elif power is not None and np.all(power > 1) and Sign.NONNEGATIVE in base.sign:
        like = FUNCTIONS["exp"]
    elif power is not None and np.all((power > 0) & (power < 1)):
        like = FUNCTIONS["sqrt"]
    return _compose(like, [base, exponent])


def _swap(flags: int) -> int:
    return (0, 2, 1, 3)[flags]
