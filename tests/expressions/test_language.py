"""The expression language: values against numpy, and what each mistake is told."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tvopt_stream.expressions import ExpressionError, NotFiniteError, ShapeError, evaluate, parse
from tvopt_stream.expressions.functions import FUNCTIONS

FIELDS = {
    "a": [3.0, -4.0, 12.0],
    "M": [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]],
    "zero": 0,
    "pm2.5": 7,
    "ENERGY.Power": 41,
    "µg": 2,
}


def value_of(text):
    return evaluate(parse(text), FIELDS.get)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2**2 + 7 % 4 / 2", -2.5),
        ('ENERGY.Power + field("pm2.5") * µg', 55),
        ("\n  1 +  # a comment\n  2\n", 3),
        ("M @ a", [31, 64]),
        ("[1, 1] @ M * a", [15, -28, 108]),
        ("a[-1] + a[:2]", [15, 8]),
        ("a[[2, 0]] + M[:, 1] + M[1][0]", [18, 12]),
        ("a[::-1]", [12, -4, 3]),
        (
            "[norm(a), norm(a, 1), norm(a, inf), sumsq(a), max(a), min(a)]",
            [13, 19, 12, 169, 12, -4],
        ),
        ("max(a, 0, [5, -9, 0])", [5, 0, 12]),
        ("sum(M, axis=0) + mean(M, axis=1)[0]", [7, 9, 11]),
        ("concat(0, cumsum(a), diff(a))", [0, 3, -1, 11, -7, 16]),
        ("concat([zero, a])", [0, 3, -4, 12]),
        ("huber(a, 4)", [4.5, 8, 40]),
        ("concat(pad(a, 4), pad(a, 2), pad(a, 4, 0))", [3, -4, 12, 12, 3, -4, 3, -4, 12, 0]),
        ("resample(a, 6)", [3, 3, -4, -4, 12, 12]),
        ("resample(a, 2)", [(2 * 3 - 4) / 3, (2 * 12 - 4) / 3]),
        ("where(0 < a <= 3 or a < -3, a, 0)", [3, -4, 0]),
        ("where(zero != 0, 1 / zero, 5)", 5),
        ("clip(a, -1, 5) + roll(arange(3), 1)", [5, -1, 6]),
        ("cos(pi) + max(2) + sum(2)", 3),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(value_of(text), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause", "underlined"),
    [
        ("1 + summ(a)", "did you mean 'sum'", "summ"),
        ("np.maximum(a, 0)", "did you mean 'max'", "np.maximum"),
        ("µg + a^2", "write a power as", "µg + a^2"),
        ("µg + sqrt(a, 2)", "takes 1 argument, not 2", "sqrt(a, 2)"),
        ("sum(a) = 3", "compare with `==`", "="),
        ("2 * (a + 1", "brackets", "("),
        ("a) + (a", "brackets", "a) + (a"),
        ("1 + a[3]", "`a` has 3 entries, so an index must be from -3 to 2", "a[3]"),
        ("a[:48]", "`a` has 3 entries, but the slice needs 48", "a[:48]"),
        ("a[0.5]", "whole number", "a[0.5]"),
        ("1 + a * [1, 2]", "`a` has 3 entries, but `[1, 2]` has 2", "a * [1, 2]"),
        ("a @ M", "`M` is a 2 by 3 matrix", "a @ M"),
        ("1 + a / zero", "`zero` is 0", "zero"),
        ("1 + log(zero)", "since `zero` is 0", "log(zero)"),
        ("sqrt(-µg) > 1", "is not a finite number", "sqrt(-µg)"),
        ("ones(1e9)", "more than 1,000,000 entries", "ones(1e9)"),
    ],
)
def test_a_mistake_is_named_and_underlined(text, cause, underlined):
    with pytest.raises(ExpressionError) as caught:
        value_of(text)
    first, line, carets = str(caught.value).splitlines()
    assert cause in first
    assert line[carets.index("^") : len(carets)] == underlined


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "open('f')", "().__class__", "a.sum()", "(lambda: 1)()", "'text'"),
        *("[x for x in a]", "(x := 1)", "f'{a}'", "sum(*a)", "sum(**a)", "{1: 2}", "1j", "None"),
        *("", "[]", "1,5", "a\0", "\ud800", "9" * 400, "a[...]", "a[()]", "1 if a else 2"),
        *("-" * 5000 + "1", "(" * 300 + "1" + ")" * 300, "+".join("1" * 200), "1 " * 6000),
        "0 < (0 < a < 1) < 1",
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_anything_else_is_refused(text):
    with pytest.raises(ExpressionError):
        value_of(text)


def test_a_huge_power_overflows_at_once():
    with pytest.raises(NotFiniteError):
        value_of("9**9**9**9")


def test_an_unknown_value_spreads_but_hides_no_mistake():
    assert value_of("1 + sum(absent)") is None
    with pytest.raises(ShapeError):
        value_of("absent + a[7]")


def test_a_context_call_is_supplied_once_however_it_is_spelt():
    asked = []
    expression = parse("rate(a[0]) + rate( a[ 0 ] )", context={"rate": 1})
    assert evaluate(expression, FIELDS.get, lambda call, a: asked.append(call.key) or a) == 6
    assert asked == ["rate(a[0])"]


_texts = st.recursive(
    st.sampled_from(["a", "M", "zero", "2", "-1", "0.5", "inf"]),
    lambda part: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({} + {})", "({} @ {})", "({} ** {})", "{}[{}]", "{}[{}:]", "M[{}, {}]"),
                *("[{}, {}]", "concat({}, {})", "pad({}, {})", "resample({}, {})", "roll({}, {})"),
                *("norm({}, {})", "max({}, {})", "max({}, axis=1)", "diff({})", "huber({}, {})"),
                *("({} < {})", "zeros({})", "norm({}, axis=0)", "pad(a, {}, {})"),
            ]
        ),
        part,
        part,
    ),
    max_leaves=5,
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(_texts)
def test_any_expression_gives_a_finite_value_or_its_own_error(text):
    try:
        value = value_of(text)
    except ExpressionError:
        return
    assert value.ndim <= 2 and value.size and np.isfinite(value).all()


def test_the_manual_describes_every_function():
    (page,) = (Path(__file__).parents[2] / "docs").rglob("expressions.md")
    for function in FUNCTIONS.values():
        assert f"| `{function.usage}` | {function.summary} |" in page.read_text(encoding="utf-8")
