import numpy as np
import pytest

from tests.support.ingest import Feed
from tvopt_stream.ingest.binary import encode_array
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.rejection import Rejected


def fields(value_as_json, **settings):
    return Feed(**settings).send(f'{{"t": 0, "v": {value_as_json}}}').fields


def rejection(read):
    with pytest.raises(Rejected) as caught:
        read()
    return caught.value


def test_a_literal_key_wins_over_a_path():
    found = Fields({"pm2.5": 7, "pm2": {"5": 8}, "p": {"switch:0": {"w": [1, 2.5]}}})
    assert (found.number("pm2.5"), found.number("p.switch:0.w.1")) == (7, 2.5)
    assert found.number("p.switch:0.w.2") is None


@pytest.mark.parametrize(
    ("value", "number"),
    [
        *[('"21.4"', 21.4), ('" -3e2 "', -300), ('"2,6"', 2.6), ('"0,757"', 0.757)],
        *[('"1.234,5"', 1234.5), ('"1,234.5"', 1234.5), ('"1 234"', 1234), ('"−2"', -2)],
        *[("true", 1), ("false", 0), ('"ON"', 1), ('"off"', 0), ("1" + "0" * 30, 1e30)],
    ],
)
def test_numbers_come_in_many_spellings(value, number):
    assert fields(value).number("v") == number


@pytest.mark.parametrize(
    "value",
    [
        *["null", "NaN", "nan", "-Infinity", '"nan"', '"None"', '"unavailable"', '"Unknown"'],
        *['""', '"NA"', "-200", "-200.0", '"-200,0"', '"ERR"'],
    ],
)
def test_no_reading(value):
    found = fields(value, missing=[-200, "err"])
    assert found.number("v") is found.get("v") is found.text("v") is None
    assert found.missing("v").reason == "no_reading"


@pytest.mark.parametrize("value", ['"warm"', '"1_0"', '"1,2,3"', '"3rd"', "[1]", "{}"])
def test_what_is_no_number_is_rejected(value):
    assert rejection(lambda: fields(value).number("v")).reason == "not_a_number"


def test_an_ambiguous_comma_needs_the_decimal_setting():
    assert "set decimal" in rejection(lambda: fields('"1,234"').number("v")).cause
    assert fields('"1,234"', decimal=",").number("v") == 1.234
    assert fields('"1,234"', decimal=".").number("v") == 1234
    assert fields('"1.234"', decimal=",").number("v") == 1234
    assert fields("1.234", decimal=",").number("v") == 1.234


def test_ids_compare_by_value():
    assert {fields(value).text("v") for value in ("5", "5.0", '"5"', '"5.0"')} == {"5"}


def test_an_absent_field_is_reported_with_the_names_that_appear():
    rejected = Fields({"ENERGY": {"Power": 1, "Voltage": 2}}).missing("power")
    assert rejected.reason == "missing_field"
    assert "did you mean 'ENERGY.Power'" in rejected.cause
    assert "ENERGY.Voltage" in rejected.cause


def test_holes_become_nan_only_where_they_are_allowed():
    found = fields('[1, null, "2.5", "nan", -200]', missing=[-200])
    np.testing.assert_array_equal(found.array("v", 1, holes=True), [1, np.nan, 2.5, np.nan, np.nan])
    assert rejection(lambda: found.array("v", 1)).cause == "v.1 holds no reading"


@pytest.mark.parametrize(
    ("value", "ndim", "reason"),
    [
        *[("[1, NaN]", 1, "not_finite"), ("[null, Infinity]", 1, "not_finite")],
        *[('[1, "1e999"]', 1, "not_finite"), ("[1.5, true]", 1, "not_a_number")],
        *[("[[1, 2], [false, 3]]", 2, "not_a_number"), ('[1, "x"]', 1, "not_a_number")],
        *[('[1, "on"]', 1, "not_a_number"), ("[[1, 2], [3]]", 2, "wrong_shape")],
        *[("[1, [2]]", 1, "wrong_shape"), ("[1, 2]", 2, "wrong_shape"), ("[]", 1, "wrong_shape")],
        *[("[[]]", 2, "wrong_shape"), ("3", 1, "wrong_shape"), ('"abc"', 1, "wrong_shape")],
        *[('{"a": 1}', 1, "wrong_shape"), ('{"base64": "@"}', 1, "malformed")],
        ('{"base64": "AAAAAAAA8D8=", "shape": [2]}', 1, "wrong_shape"),
    ],
)
def test_a_bad_array_is_rejected(value, ndim, reason):
    assert rejection(lambda: fields(value).array("v", ndim, holes=True)).reason == reason


def test_integers_past_64_bits_stay_numbers():
    assert fields(f"[{2**63}, -1, {10**30}]").array("v", 1).tolist() == [2.0**63, -1, 1e30]


def test_the_binary_encoding_is_exact():
    matrix = np.random.default_rng(0).normal(size=(3, 4))
    np.testing.assert_array_equal(Fields({"A": encode_array(matrix.T)}).array("A", 2), matrix.T)


def test_a_table_holds_an_array_in_one_cell_or_in_numbered_columns():
    row = Fields({"c": "[1, 2]", "b.0": "3", "b.1": "4", "A.0.0": "5", "A.1.0": "6"})
    assert row.array("c", 1).tolist() == [1, 2]
    assert row.array("b", 1).tolist() == [3, 4]
    assert row.array("A", 2).tolist() == [[5], [6]]
