"""Units, words and defaults."""

import pytest

from tests.support.ingest import NOW, Feed
from tvopt_stream.ingest.rejection import Rejected


def read(*values, **settings):
    """Each value as the next frame of one key reads it, with a save and restore between."""
    feed, numbers = Feed(**settings), []
    for t, value in enumerate(values):
        try:
            numbers.append(feed.send({"t": t, "v": value}).fields.number("v"))
        except Rejected as rejected:
            numbers.append(rejected.reason.value)
    return numbers


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[("21.3 °C", 21.3), ("50%", 50), ("21,3°C", 21.3), ("-70 dBm", -70), ("230V", 230)],
        *[("1 234,5 kWh", 1234.5), ("12 NTU", 12), ("3\u00a0µg/m³", 3), ("$1.25", 1.25)],
        *[("1e3 Pa", 1000), ("−4 ° C", -4), ("0.30€/kWh", 0.3)],
    ],
)
def test_a_value_with_a_unit_is_its_number(text, number):
    assert read(text) == [number]


@pytest.mark.parametrize(
    ("first", "then", "number"),
    [
        *[("900 W", "1.2 kW", 1200), ("1 MW", "500 mW", 5e-7), ("1 kWh", "3.6 MJ", 1)],
        *[("20 °C", "212 °F", 100), ("20 ℃", "273.15 K", 0), ("50 °F", "-40 Cel", -40)],
        *[("1 m3/h", "1 l/s", 3.6), ("1 km/h", "1 mph", 1.609344), ("1 bar", "1013 hPa", 1.013)],
        *[("1 h", "90 min", 1.5), ("1 µs", "1 μs", 1), ("1.5 A", "2A", 2), ("5 %", 7, 7)],
    ],
)
def test_a_change_of_unit_is_converted(first, then, number):
    assert read(first, then)[1] == pytest.approx(number, abs=1e-12)


@pytest.mark.parametrize(
    "units", [("W", "V"), ("kW", "kWh"), ("NTU", "FNU"), ("mW", "dBm"), ("l", "gal"), ("kW", "kVA")]
)
def test_or_refused_for_as_long_as_it_lasts(units):
    first, other = (f"2 {unit}" for unit in units)
    assert read(first, other, other, first) == [2, "wrong_unit", "wrong_unit", 2]


def test_the_config_can_fix_the_unit():
    assert read("900 W", "1 kW", units={"v": "kW"}) == [0.9, 1]


def test_each_key_and_field_has_its_own_unit():
    feed = Feed()
    feed.send({"p": "1 kW", "q": "1 W"}).fields.number("p")
    assert feed.send({"p": "1 W"}, "s/b").fields.number("p") == 1
    assert feed.send({"q": "1 W"}).fields.number("q") == 1


def test_bare_payloads_in_a_join_have_units_too():
    feed = Feed(["p"], topic={"p": "p/+", "q": "q/+"})
    assert [feed.send(text, "p/a").fields.number("p") for text in ("5 W", "2 kW")] == [5, 2000]


@pytest.mark.parametrize("text", ["heat", "3A", "2nd", "12:30", "1 Mar 2026", "1.2 k", "7x", "B2"])
def test_a_word_stays_text(text):
    assert read(text) == ["not_a_number"]
    assert Feed().send({"v": text}).fields.text("v") == text


def test_an_unclear_number_or_no_reading_is_not_hidden_by_its_unit():
    assert read("1,234 W", "-999 W", missing=[-999]) == ["not_a_number", None]


def test_words_are_numbers_in_any_case_and_win_over_the_known_ones():
    words = {"Heat": 1, "none": 0, "off": -1}
    assert read("HEAT", "None", "off", "OPEN", "closed", words=words) == [1, 0, -1, 1, 0]
    assert Feed(words=words).send("heat").fields.number("value") == 1


def test_a_default_stands_in_for_an_absent_field_but_not_for_no_reading():
    feed = Feed(["up.snr"], defaults={"up": {"snr": 0}})
    assert feed.send({"up": {}}).fields.number("up.snr") == 0
    assert feed.send({"up": {"snr": None}}) == "no_reading"


def test_a_default_does_not_make_a_row_of_a_lone_target():
    feed = Feed(["a", "b"], ["y"], target="y", defaults={"b": 0})
    feed.send({"t": 9, "a": 1})
    frame = feed.send({"t": 5, "y": 1})
    assert frame.late and frame.fields.get("b") is None


def test_in_a_join_a_default_holds_only_until_the_field_comes():
    feed = Feed(["a", "b"], join={"max_age": 10}, defaults={"b": 0})
    for t, values in [(0, {"a": 1}), (1, {"b": 5}), (2, {"a": 2}), (20, {"a": 3})]:
        feed.send({"t": NOW + t, **values})
    assert feed.rows("a", "b") == [(0, 1, 0), (1, 1, 5), (2, 2, 5)] and "max_age" in feed.cause


def test_a_topic_that_leaves_out_its_own_field_means_the_default():
    feed = Feed(["up.snr"], topic={"up": "u/+", "other": "o/+"}, defaults={"up.snr": 0})
    frames = [feed.send(payload, "u/a") for payload in ({"snr": 3}, {"rssi": -90})]
    assert [frame.fields.number("up.snr") for frame in frames] == [3, 0]
