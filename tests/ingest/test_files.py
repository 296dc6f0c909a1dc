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
RECORDS = [dict(zip(["day", *WANTED], row, strict=True)) for row in ROWS]
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    """Each row's time and values, or its line and the reason why it was skipped."""

    def read(content, name="data", wanted=WANTED, encoding=None, **keys):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with TextFile(str(tmp_path / name), encoding, wanted, 1000) as file:
            config = InputConfig(**{"topic": "#", "time": "day", **keys})
            source = MessageFile(file, [*wanted, *filter(None, [config.time])], Limits(), config)
            config = source.settle(config, wanted, str)
            read.doubts = source.doubts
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
    "UTF-32, first line empty": f"\n{TABLE}".encode("utf-32"),
    "UTF-16, first line empty": f"\n{TABLE}".encode("utf-16"),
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
    "line break in a name": TABLE.replace("Temp °C", '"Temp\n°C"'),
    "aligned columns": TABLE.replace(",", "   "),
    "year first": TABLE.replace("2026", "26"),
    "digits alone": TABLE.replace("2026-03-", "202603"),
    "JSON values in a row": "".join(json.dumps(record, indent=1) + "\n" for record in RECORDS),
    "a JSON list, a record a line": json.dumps(RECORDS).replace("}, ", "},\n"),
    "topics and payloads": "".join(f"my room/a {json.dumps(record)}\n" for record in RECORDS),
    "day first": TABLE.replace("2026-03-12", "12/03/2026").replace("2026-03-13", "13/03/2026"),
    "month first": TABLE.replace("2026-03-12", "3/12/26").replace("2026-03-13", "3/13/26"),
    "JSON Lines": '{"day": "3/12/26", "Temp °C": 1.5, "load": 1200}\n\n'
    '{"day": "3/13/26", "Temp °C": -2.25, "load": 7}',
    "indented JSON": json.dumps(RECORDS, indent=1),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_ordinary_savings_read_alike(read, saving):
    assert read(SAVINGS[saving]) == ROWS


def test_the_config_or_a_flag_tells_the_code_page(read):
    content = "day;Мощность\n1;2\n".encode("cp1251")
    assert read(content, wanted=["Мощность"]) == [(1, 2)]
    assert read(content, wanted=["Мощность"], encoding="cp1251") == [(1, 2)]


def lines_of(tmp_path, content, encoding=None, names=()):
    (tmp_path / "data").write_bytes(content)
    with TextFile(str(tmp_path / "data"), encoding, names, 1000) as file:
        return [line.text for line in file.first_lines()]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("plain_rows", [0, 16_383, 20_000])
def test_a_letter_is_read_however_late_it_comes_and_with_no_names(tmp_path, encoding, plain_rows):
    lines = [*["1,2"] * plain_rows, "3,Küche"]  # After 16,383 rows, a read ends inside the ü.
    assert lines_of(tmp_path, "\n".join(lines).encode(encoding)) == lines


def test_a_corrupt_byte_changes_no_other_line(tmp_path):
    content = b"\xfe\xe0boot\n" + TABLE.encode() + b"K\xfc,1\nK\xf6,1\n" + bytes(500)
    lines = lines_of(tmp_path, content, names=WANTED)
    assert lines[1:-1] == [*TABLE.splitlines(), "Kü,1", "Kö,1"]


@pytest.mark.parametrize("order", [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_lines_that_another_program_added_keep_their_letters(tmp_path, order):
    content = b"".join("Küche,1\n".encode(encoding) for encoding in order)
    assert lines_of(tmp_path, content + "1,Café".encode("cp1252")) == [*["Küche,1"] * 2, "1,Café"]


@pytest.mark.parametrize(("encoding", "given"), [("utf-16", None), ("utf-8", "utf-8")])
def test_a_file_that_ends_inside_a_character_has_a_mark_there(tmp_path, encoding, given):
    assert lines_of(tmp_path, "a,1\nb,2€".encode(encoding)[:-1], given) == ["a,1", "b,2\ufffd"]


def test_files_that_were_concatenated_lose_each_byte_order_mark(tmp_path):
    assert lines_of(tmp_path, 2 * TABLE.encode("utf-8-sig"), "utf-8") == 2 * TABLE.splitlines()


def test_a_wrong_encoding_is_an_error_that_names_the_line(tmp_path):
    with pytest.raises(Failure, match=r"line 2 is not utf-8.*--encoding"):
        lines_of(tmp_path, "key,y\nЦех,1\nДом,2\n".encode("cp1251"), "utf-8")


def test_a_recording_keeps_the_bytes_of_a_binary_payload(read):
    line = b'{"tst":1772352004,"topic":"a","payload":"\x81\xa4load\xcc\xc8"}'
    assert read(line, wanted=["load"], time=None, format="msgpack") == [(1772352004, 200)]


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
        ("1,2\n3,4\n", "no header .* `columns`"),
        ("", "is empty"),
        (b"PK\x03\x04abc", "workbook"),
        (gzip.compress(TABLE.encode())[:-9], "ended before"),
    ],
    ids=range(8),
)
def test_what_cannot_be_decided_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(Failure, match=cause):
        read(content, wanted=["load"])


@pytest.mark.parametrize(
    ("stamps", "first", "step"),
    [
        (["01/03/2026 23:00", "01/03/2026 23:30", "02/03/2026 00:00"], 1772406000, 1800),
        (["03/01/2026 23:00", "03/01/2026 23:30", "03/02/2026 00:00"], 1772406000, 1800),
        (["26/03/01 23:00", "26/03/01 23:30", "26/03/02 00:00"], 1772406000, 1800),
        (["26.03.01", "26.03.02", "26.03.03"], 1772323200, 86400),
        (["13/03/26", "14/03/26", "15/03/26"], 1773360000, 86400),
        (["20260330", "20260331", "20260401"], 1774828800, 86400),
        (["260330", "260331", "260401"], 1774828800, 86400),
        (["2026030123", "2026030200", "2026030201"], 1772406000, 3600),
        (["2603012300", "2603020000", "2603020100"], 1772406000, 3600),
        (["201203012359", "201203020000", "201203020001"], 1330646340, 60),
        (["46082.958333", "46082.979167", "46083"], 1772406000, 1800),
        # These are what they seem: counts of seconds and of milliseconds.
        (["46082.02", "46082.04", "46082.06"], 46082.02, 0.02),
        (["20260330", "20260340", "20260350"], 20260330, 10),
        (["1703011200", "1703011201", "1703011202"], 1703011200, 1),
        (["260301080000", "260301080500", "260301081000", "260301081500"], 1772352000, 300),
        (["260301085000", "260301086000", "260301087000"], 260301085, 1),
        (["23:59:59", "24:00:00", "24:00:01"], 86399, 1),
    ],
)
def test_all_the_stamps_together_decide_their_spelling(read, stamps, first, step):
    rows = read("day,load\n" + "".join(f"{stamp},1\n" for stamp in stamps), wanted=["load"])
    expected = [first + step * k for k in range(len(stamps))]
    assert [t for t, _ in rows] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("cells", "setting"),
    [
        (["26-03-13 08:00;1", "26-03-13 09:00;2"], 'date_order to "year-first"'),
        (["260311;1", "260312;2"], 'time_format to "%y%m%d"'),
        (["46082;1", "46083;2"], 'time_unit to "d" and time_origin'),
        (["1;1.010", "2;1.020"], "set decimal"),
    ],
)
def test_a_reading_that_nothing_decides_is_named_with_its_setting(read, cells, setting):
    assert len(read("\n".join(["day;load", *cells]), wanted=["load"])) == 2
    [doubt] = read.doubts
    assert setting in doubt


@pytest.mark.parametrize(
    ("cells", "loads"),
    [
        ("1.010 980 995", [1010, 980, 995]),
        ("1,010 980 995", [1010, 980, 995]),
        ("1,010 1 2", [1.01, 1, 2]),
        ("1.010 -999 999", [1.01, -999, 999]),
        ("1.010 980 995 0.5", [1.01, 980, 995, 0.5]),
    ],
)
def test_whole_numbers_beside_it_decide_a_mark_before_three_digits(read, cells, loads):
    table = "day;load\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells.split()))
    assert [load for _, load in read(table, wanted=["load"])] == loads


def test_a_stray_quotation_mark_does_not_swallow_the_rows_up_to_the_next(read):
    notes = ['"open', *["fine"] * 30, 'shut"']
    table = "day,load,note\n" + "".join(f"{k},1,{note}\n" for k, note in enumerate(notes))
    assert read(table, wanted=["load"]) == [(2, "malformed"), *[(k, 1) for k in range(1, 32)]]


@pytest.mark.parametrize("between", ["", "\n"])
def test_a_second_header_with_other_columns_is_followed(read, between):
    rows = read(f"day,load\n1,5\n{between}Load,flow,DAY\n6,9,2\n", wanted=["load"])
    assert (rows[0], rows[-1]) == ((1, 5), (2, 6))


def test_short_rows_are_not_filled_up_if_the_header_may_be_too_long(read):
    table = "day,Temp, °C,load\n" + "".join(f"{k},20,7\n" for k in range(5))
    assert {reason for _, reason in read(table, wanted=["load"])} == {"wrong_shape"}


def test_columns_name_a_table_with_a_header_or_without(read):
    for header in ("", "x,x\n"):
        assert read(f"{header}1,5\n2,6\n", wanted=["load"], columns=["day", "load"]) == [
            (1, 5),
            (2, 6),
        ]
    with pytest.raises(Failure, match="has 2 columns, but `columns` names 3"):
        read("1,5\n2,6\n", wanted=["load"], columns=["day", "load", "more"])


def test_a_json_list_too_long_to_hold_is_read_record_by_record(read, monkeypatch):
    monkeypatch.setattr("tvopt_stream.ingest.files.documents._LIST_HELD", 100)
    text = json.dumps([{"day": k, "load": -k} for k in range(50)], indent=1)
    assert read(text, wanted=["load"]) == [(k, -k) for k in range(50)]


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
        b'{"tst":1772352005,"topic":"a","payload_hex":"7b226c6f6164223a357d"}',
        b'{"tst":"1772352006","topic":"a","payload_base64":"eyJsb2FkIjo2fQ=="}',
    ]
    assert read(b"\n".join(lines), wanted=["load"], time=None) == [
        *[(1772352000.5, 1), (1772352001, 2), (1772352002, 3)],
        *[(4, "no_reading"), (5, "malformed"), (6, "bad_time"), (6, 4)],
        *[(1772352005, 5), (1772352006, 6)],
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
