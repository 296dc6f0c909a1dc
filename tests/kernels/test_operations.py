"""Both forms of each operation against numpy's general routines. The loops run uncompiled here."""

import numpy as np
import pytest

from tvopt_stream.kernels import loops, operations


def random(*shapes):
    generator = np.random.default_rng(0)
    return [generator.normal(size=shape) for shape in shapes]


def inverse_and_determinant(stack):
    return np.linalg.inv(stack), np.abs(np.linalg.det(stack))


CASES = [
    *(("dot", np.dot, random(a, b)) for a in ((4,), (3, 4)) for b in ((4,), (4, 2))),
    ("dot", np.dot, random((3, 0), (0,))),
    ("matmul", np.matmul, random((5, 3, 4), (5, 4, 2))),
    ("vecdot", lambda a, b: (a * b).sum(axis=1), random((3, 4), (3, 4))),
    *(
        (name, getattr(np, name), [np.array(values)])
        for name in ("argmax", "argmin")
        for values in ([1.0, 3, -2, 3, -2], [1.0, np.nan, 5, np.nan, -5])
    ),
    *(("median", np.median, random(size)) for size in (1, 4, 5)),
    ("numbers", list, random(3)),
    ("as_column", lambda a: a.reshape(-1, 1), random(3)),
    ("ones", np.ones, [3]),
    *(
        ("outers", lambda rows: [np.outer(row, row).ravel() for row in rows], random((3, size)))
        for size in (2, operations.SHORT + 1)
    ),
    ("symmetric", lambda stack: [(a + a.T) / 2 for a in stack], random((2, 3, 3))),
    ("plus_identity", lambda stack: stack + np.eye(3), random((2, 3, 3))),
    *(("inverses", inverse_and_determinant, random((6, size, size))) for size in (1, 2, 3, 5)),
    ("inverses", inverse_and_determinant, [np.array([[[0.0, 2], [3, 0]]])]),
]
both_forms = pytest.mark.parametrize("form", [operations, loops], ids=["numpy", "loops"])


@both_forms
@pytest.mark.parametrize(("name", "formula", "arguments"), CASES, ids=[case[0] for case in CASES])
def test_an_operation_gives_what_numpy_does(form, name, formula, arguments):
    results, expected = getattr(form, name)(*arguments), formula(*arguments)
    if not isinstance(expected, tuple):
        results, expected = [results], [expected]
    for result, right in zip(results, expected, strict=True):
        assert np.shape(result) == np.shape(right)
        np.testing.assert_allclose(result, right, rtol=1e-10)


@both_forms
def test_the_operations_that_write(form):
    stack, left, right, table, vector = random((2, 3, 3), (2, 2, 3), (2, 2, 3), (3, 3), (3,))
    left[1] = right[1] = 0
    expected = stack - left[0][:, :, None] * right[0][:, None]
    form.subtract_outers(stack, left, right)
    np.testing.assert_allclose(stack, expected)
    form.assign(table[:, 1], vector)
    assert table[:, 1].tolist() == vector.tolist()
    form.dot_into(table, vector, out := np.zeros(3))
    np.testing.assert_allclose(out, table @ vector)
    form.divide_rows(table, vector, quotients := np.zeros((3, 3)))
    np.testing.assert_allclose(np.diag(vector) @ quotients, table)
    expected = quotients + 2.5 * table
    form.add_multiple(quotients, table, 2.5)
    np.testing.assert_allclose(quotients, expected)


def test_each_operation_has_its_loops():
    def public(module):
        own = {name for name in vars(module) if name.islower() and not name.startswith("_")}
        return own - {"np", "lru_cache"}

    assert public(operations) == public(loops)
    writing = {"add_multiple", "assign", "divide_rows", "dot_into", "subtract_outers"}
    assert public(loops) == {case[0] for case in CASES} | writing


@pytest.mark.parametrize("name", ["dot", "matmul", "vecdot", "assign"])
def test_the_loops_refuse_shapes_that_would_run_past_an_array(name):
    axes = (2,) * (name == "matmul")
    with pytest.raises(ValueError, match="shapes"):
        getattr(loops, name)(*random((*axes, 2, 3), (*axes, 2, 2)))
