"""SenML. The packs are the examples of RFC 8428, by section."""

import cbor2
import pytest

from tests.support.ingest import NOW, Feed
from tvopt_stream.ingest.rejection import Rejected

DEV = "urn:dev:ow:10e2073a01080063"
T = 1.320067464e09
CURRENTS = [1.2, 1.3, 1.4, 1.5, 1.6, 1.7]
SERIES = [
    {"bn": "urn:dev:ow:10e2073a0108006:", "bt": 1.276020076001e09, "bu": "A", "bver": 5}
    | {"n": "voltage", "u": "V", "v": 120.1},
    *({"n": "current", "v": v} | ({"t": t} if t else {}) for t, v in enumerate(CURRENTS, -5)),
]
HUMIDITIES = [21.2, 21.3, 21.4, 21.4, 21.5, 21.5, 21.5, 21.6, 21.7]
POSITIONS = [
    (0, 20, 24.30621, 60.07965),
    (60, 20.3, 24.30622, 60.07965),
    (120, 20.7, 24.30623, 60.07966),
    (180, 21.2, 24.30628, 60.07967),
]
RESOLVED = [
    {"n": DEV, "u": unit, "t": T + t, "v": v}
    for t, *values in POSITIONS
    for unit, v in zip(("%RH", "lon", "lat"), values, strict=True)
]
RESOLVED.insert(9, {"n": DEV, "u": "%EL", "t": T + 150, "v": 98})
MEASUREMENTS = [{"bn": DEV, "bt": T, "bu": "%RH", "v": 20}] + [
    {"t": each["t"] - T, "v": each["v"]} | ({} if each["u"] == "%RH" else {"u": each["u"]})
    for each in RESOLVED[1:]
]
LIGHTS = [
    {"bt": 1.320078429e09, "bu": "/", "n": "2001:db8::3", "v": 1},
    {"n": "2001:db8::4", "v": 1},
    {"bt": 1.320078429e09, "t": 0.1, "n": "2001:db8::3", "v": 0},
    {"t": 0.1, "n": "2001:db8::4", "v": 0},
]
EXAMPLES = {
    "5.1.1": ([{"n": DEV, "u": "Cel", "v": 23.1}], [DEV], [(NOW, 23.1)]),
    "5.1.2, now": (
        [
            {"bn": f"{DEV}:", "n": "voltage", "u": "V", "v": 120.1},
            {"n": "current", "u": "A", "v": 1.2},
        ],
        ["voltage", "current"],
        [(NOW, 120.1, 1.2)],
    ),
    "5.1.2, relative": (
        SERIES,
        ["current"],
        [(1.276020076001e09 + t, v) for t, v in enumerate(CURRENTS, -5)],
    ),
    "5.1.2, stream": (
        [{"bn": DEV, "bt": T, "bu": "%RH", "v": 21.2}]
        + [{"t": 10 * k, "v": v} for k, v in enumerate(HUMIDITIES) if k],
        [DEV],
        [(T + 10 * k, v) for k, v in enumerate(HUMIDITIES)],
    ),
    "5.1.3": (MEASUREMENTS, ["%RH", "lon", "lat"], [(T + t, *rest) for t, *rest in POSITIONS]),
    "5.1.4": (RESOLVED, [f"{DEV}.%EL"], [(T + 150, 98)]),
    "5.1.5": (
        [
            {"bn": f"{DEV}:", "n": "temp", "u": "Cel", "v": 23.1},
            {"n": "label", "vs": "Machine Room"},
            {"n": "open", "vb": False},
            {"n": "nfc-reader", "vd": "aGkgCg"},
        ],
        ["temp", "label", "open", "nfc-reader"],
        [(NOW, 23.1, "Machine Room", False, "aGkgCg")],
    ),
    "5.1.6": (
        [
            {"bn": "2001:db8::2/", "bt": 1.320078429e09, "n": "temperature", "u": "Cel", "v": 25.2},
            {"n": "humidity", "u": "%RH", "v": 30},
            {"bn": "2001:db8::1/", "n": "temperature", "u": "Cel", "v": 12.3},
            {"n": "humidity", "u": "%RH", "v": 67},
        ],
        ["2001:db8::2/temperature", "2001:db8::1/humidity"],
        [(1.320078429e09, 25.2, 67)],
    ),
    "5.1.7, thermostat": (
        [
            {"bn": f"{DEV}:"},
            {"n": "temp", "u": "Cel", "v": 23.1},
            {"n": "heat", "u": "/", "v": 1},
            {"n": "fan", "u": "/", "v": 0},
        ],
        ["temp", "heat", "fan"],
        [(NOW, 23.1, 1, 0)],
    ),
    "5.1.7, lights": (
        LIGHTS,
        ["2001:db8::3", "2001:db8::4"],
        [(1.320078429e09, 1, 1), (1.320078429e09 + 0.1, 0, 0)],
    ),
}
CBOR_LABELS = {"bver": -1, "bn": -2, "bt": -3, "bu": -4, "n": 0, "u": 1, "v": 2, "vs": 3, "vb": 4}
CBOR_LABELS |= {"t": 6, "vd": 8}


def in_cbor(pack):
    return cbor2.dumps([{CBOR_LABELS[k]: v for k, v in each.items()} for each in pack])


def in_xml(pack):
    def text(value):
        return str(value).lower() if isinstance(value, bool) else value

    entries = (" ".join(f'{k}="{text(v)}"' for k, v in each.items()) for each in pack)
    body = "".join(f"<senml {entry}></senml>" for entry in entries)
    return f'<sensml xmlns="urn:ietf:params:xml:ns:senml">{body}</sensml>'


@pytest.mark.parametrize("section", EXAMPLES)
@pytest.mark.parametrize(
    ("name", "encode"), [("auto", list), ("senml", list), ("senml", in_cbor), ("senml", in_xml)]
)
def test_the_examples_of_the_rfc(section, name, encode):
    pack, names, expected = EXAMPLES[section]
    feed = Feed(names, format=name)
    feed.send(encode(pack))
    assert [(frame.t, *map(frame.fields.get, names)) for frame in feed.frames] == expected


def test_a_name_with_several_meanings_or_values_is_refused():
    feed = Feed([DEV])
    assert feed.send(MEASUREMENTS) == "wrong_unit" and f"'{DEV}.lat'" in feed.cause
    assert feed.send([{"n": DEV, "v": 1}, {"n": DEV, "v": 2}]) == "malformed"


def test_a_unit_that_changes_is_converted_or_refused():
    feed = Feed(["p"])
    feed.send([{"n": "p", "bt": T, "u": "W", "v": 900}, {"n": "p", "t": 1, "u": "kW", "v": 1.2}])
    assert [frame.fields.number("p") for frame in feed.frames] == [900, 1200]
    with pytest.raises(Rejected, match="cannot be converted"):
        feed.send([{"n": "p", "t": T + 2, "u": "Cel", "v": 1}]).fields.number("p")


def test_a_sum_beside_a_value_has_a_name_of_its_own():
    frame = Feed().send([{"n": "p", "bs": 100, "v": 3, "s": 5}, {"n": "e", "s": 7}])
    assert [frame.fields.number(name) for name in ("p", "p.sum", "e")] == [3, 105, 107]


@pytest.mark.parametrize(
    "payload",
    [
        [{"bn": "d", "bver": 11, "v": 1}],
        [{"bn": "d", "v": 1, "scale_": 10}],
        {"n": "d", "v": 1},
        '<!DOCTYPE a [<!ENTITY b "c">]><sensml/>',
        '<sensml><senml n="a" v="high"/></sensml>',
    ],
)
def test_what_a_reader_must_not_use_is_refused(payload):
    assert Feed(format="senml").send(payload) == "malformed"
