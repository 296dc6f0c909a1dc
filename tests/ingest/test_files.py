import contextlib
import gzip
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import Failure
from tvopt_stream.ingest.decoder import Decoder
from tvopt_stream.ingest.files.reader import MessageFile
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.rejection import Rejected

WANTED = ["Temp °C", "load"]
TABLE = "day,Temp °C,load\n2026-03-12,1.5,1200\n2026-03-13,-2.25,7\n"
ROWS = [(1773273600, 1.5, 1200), (1773360000, -2.25, 7)]
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    """Each row's time and values, or its line and the reason why it was skipped."""

    def read(content, name="data", wanted=WANTED, encoding=None, **keys):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with TextFile(str(tmp_path / name), encoding, wanted, 1000) as file:
            source = MessageFile(file, [*wanted, "day"], Limits())
            config = source.settle(
                InputConfig(**{"topic": "#", "time": "day", **keys}), wanted, str
            )
            decoder = Decoder(config, wanted, (), Limits())
            rows = source.messages(config.period, last_time=True)
            return [row_of(decoder, wanted, *row) for row in rows if row[1] is not None]

    def row_of(decoder, wanted, line, message):
        try:
            if isinstance(message, Rejected):
                raise message
            record = decoder.records(message)[0]
            if isinstance(record, Rejected):
                raise record
            t = message.arrival if record.stamp is None else record.stamp
            return t, *map(record.fields.number, wanted)
        except Rejected as rejected:
            return line, rejected.reason

    return read


def each_line(change):
    return "".join(f"{change(number, line)}\n" for number, line in enumerate(TABLE.splitlines()))


SAVINGS = {
    "plain": TABLE,
    "no last newline": TABLE.strip(),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: TABLE.encode(name) for name in ("cp1252", "cp850", "mac_roman", "gbk")},
    "gzip": gzip.compress(TABLE.encode("utf-16")),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1200", "1.200"),
    "quoted thousands": TABLE.replace("1200", '"1,200"'),
    "quoted decimal commas": TABLE.replace("1.5", '"1,5"').replace("-2.25", '"-2,25"'),
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", " | "),
    "spaces": TABLE.replace("Temp °C", '"Temp °C"').replace(",", "   "),
    "titles": f"sep=;\nPlant 4, export 7\nload;;\n\n{SEMICOLONS}",
    "commented header": f"# {TABLE}",
    "empty rows and columns": each_line(lambda _, line: f",{line.replace(',', ',,')},,\n,,,,,"),
    "R row names": each_line(lambda number, line: f'"{number}",' * (number > 0) + line),
    "separator after rows": each_line(lambda number, line: line + "," * (number > 0)),
    "header case": TABLE.replace("day,Temp °C,load", " DAY , temp_°c,Load "),
    "line break in a cell": each_line(lambda number, line: line + ',"a\nb"' * (number > 0)).replace(
        "load", "load,note"
    ),
    "day first": TABLE.replace("2026-03-12", "12/03/2026").replace("2026-03-13", "13/03/2026"),
    "month first": TABLE.replace("2026-03-12", "3/12/26").replace("2026-03-13", "3/13/26"),
    "JSON Lines": '{"day": "3/12/26", "Temp °C": 1.5, "load": 1200}\n\n'
    '{"day": "3/13/26", "Temp °C": -2.25, "load": 7}',
    "indented JSON": json.dumps(
        [dict(zip(["day", *WANTED], row, strict=True)) for row in ROWS], indent=1
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ordinary_savings_read_alike(read, saving):
    assert read(SAVINGS[saving]) == ROWS


def test_the_config_or_a_flag_tells_the_code_page(read):
    content = "day;Мощность\n1;2\n".encode("cp1251")
    assert read(content, wanted=["Мощность"]) == [(1, 2)]
    assert read(content, wanted=["Мощность"], encoding="cp1251") == [(1, 2)]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        *[("2026-03-12,1,5,1200", "wrong_shape"), ("2026-03-12,1200", "wrong_shape")],
        *[('2026-03-12,"1,2', "malformed"), ("day,Temp °C,load", "malformed")],
        *[("d,°C,W", "bad_time"), ('2026-03-12,5",1', "not_a_number")],
        pytest.param("9" * 5000, "too_large", id="long"),
    ],
)
def test_a_bad_row_costs_itself_alone(read, row, reason):
    lines = TABLE.splitlines()
    assert read("\n".join([*lines[:2], row, lines[2]])) == [ROWS[0], (3, reason), ROWS[1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("day,load\n10/03/2004,1\n11/03/2004,2\n", "10/03/2004 on line 2 .* set date_order"),
        ("day,load\n13/03/2004,1\n03/14/2004,2\n", "line 2 is day first, but 03/14/2004"),
        ('day,load\n1,"1,200"\n2,7\n', "line 2: '1,200' may be 1.2 or 1200.* set decimal"),
        ("day,load,load\n1,2,3\n", "two columns 'load'"),
        ("1,2\n3,4\n", "no header"),
        ("", "is empty"),
        (b"PK\x03\x04abc", "workbook"),
        (gzip.compress(TABLE.encode())[:-9], "ended before"),
    ],
    ids=range(8),
)
def test_what_cannot_be_decided_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(Failure, match=cause):
        read(content, wanted=["load"])


def test_the_last_row_of_a_long_file_decides_the_date_order(read):
    rows = read("day,load\n" + "3/1/2026,1\n" * 2000 + "3/13/2026,1\n", wanted=["load"])
    assert rows[0] == (1772323200, 1)


def test_rows_with_no_time_count_periods_and_a_column_T_is_no_time(read):
    rows = read("T,load\n9,1\n\n9\n8,3\n", wanted=["load"], time=None, period=0.5)
    assert rows == [(0, 1), (4, "wrong_shape"), (1, 3)]


def test_a_recording_carries_topics_and_arrivals_in_each_of_its_forms(read):
    lines = [
        b'{"tst":"2026-03-01T09:00:00.500000Z+0100","topic":"a","qos":0,"payload":"{\\"load\\":1}"}',
        b'{"tst":"2026-03-01T03:00:01.000000-0500","topic":"a","payload":{"load":2}}',
        b'{"tst":1772352002,"topic":"a","payload":"cpu load=3"}',
        b'{"tst":1772352003,"topic":"a","payloadlen":0,"payload":null}',
        b'{"tst":1772352004,"topic":"a","payload":"\xff"}',
        b'{"tst":"noon","topic":"a","payload":"1"}',
        b'{"topic":"a","payload":{"load":4}}',
    ]
    assert read(b"\n".join(lines), wanted=["load"], time=None) == [
        *[(1772352000.5, 1), (1772352001, 2), (1772352002, 3)],
        *[(4, "no_reading"), (5, "malformed"), (6, "bad_time"), (6, 4)],
    ]


PIECES = [
    *(c.encode() for c in ',;\t "\n\r1.#[{'),
    b"day",
    b"load",
    b"\xff",
    b"\0",
    b"1/2/03",
    b"\x1f\x8b",
]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join))
def test_no_file_raises_anything_but_a_named_failure(read, content):
    for start in (b"", b"day,load\n"):
        with contextlib.suppress(Failure):
            assert len(read(start + content, wanted=["load"])) <= len(content)
