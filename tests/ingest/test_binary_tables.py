"""Workbooks and Parquet files, written by other libraries than those that read workbooks here."""

import gzip
import sys
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.ingest import NOW, in_process

openpyxl = pytest.importorskip("openpyxl")
pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
pytest.importorskip("python_calamine")

MOMENTS = [datetime(2026, 3, 1, 8) + timedelta(hours=8 * k) for k in range(4)]
FLOWS = [1.01, 980, 21.29, 995]
EXPECTED = [(NOW + 28800 * k, flow) for k, flow in enumerate(FLOWS)]


@pytest.fixture
def run(tmp_path, capsys):
    """`init`, and then `replay` under its config: each answer's time and target."""

    def run(*flags):
        config, data = tmp_path / "c.toml", tmp_path / "data"
        run.outcome = in_process(
            capsys, "init", data, "--target", "y", "-o", config, "--force", *flags
        )
        if run.outcome.code:
            return None
        run.outcome = in_process(capsys, "replay", config, data, *flags)
        return [(answer["t"], answer["target"]) for answer in run.outcome.predictions]

    return run


def workbook(path, epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path / "data")


ROWS = [["when", "a", "y"], *([m, k * k, FLOWS[k]] for k, m in enumerate(MOMENTS))]


@pytest.mark.parametrize("epoch", [None, datetime(1904, 1, 1)])
def test_date_cells_are_times_below_a_title_and_behind_a_cover_sheet(run, tmp_path, epoch):
    shifted = [["Export"], [], *([None, None, *row] for row in ROWS)]
    workbook(tmp_path, epoch, cover=[["Plant", "North"], ["Year", 2026]], data=shifted)
    assert run() == EXPECTED


def test_a_date_cell_and_a_time_cell_make_one_time(run, tmp_path):
    rows = [[m.date(), m.time(), *rest] for m, *rest in ROWS[1:]]
    workbook(tmp_path, data=[["Day", "Clock", "a", "y"], *rows])
    assert run() == EXPECTED


def test_sheets_that_are_not_read_are_mentioned_and_can_be_named(run, tmp_path):
    workbook(tmp_path, March=ROWS, April=[ROWS[0], *ROWS[2:]])
    assert run() == EXPECTED
    assert "'March' alone, of 2 with a table; --sheet" in run.outcome.err
    assert run("--sheet", "April") == EXPECTED[1:]
    assert run("--sheet", "Apirl") is None
    assert "did you mean 'April'" in run.outcome.err


def test_a_skipped_row_has_its_number_in_the_sheet(run, tmp_path):
    workbook(tmp_path, data=[[], [], *ROWS, [MOMENTS[-1] + timedelta(1), "=1/0", 1]])
    assert run() == EXPECTED
    assert "line 8: a holds no reading" in run.outcome.err


@pytest.mark.parametrize(
    "time",
    [
        pa.array(MOMENTS, pa.timestamp("ns")),
        pa.array([m.replace(tzinfo=UTC) for m in MOMENTS], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([int(t * 1e9) for t, _ in EXPECTED]),
    ],
    ids=["naive", "zoned", "count"],
)
@pytest.mark.parametrize("kind", [pa.float32(), pa.decimal128(6, 2), pa.string()])
def test_parquet_keeps_times_and_digits(run, tmp_path, time, kind):
    y = pa.array(map(str, FLOWS)).cast(kind)
    pump = pa.array([{"speed": k * k} for k in range(4)])
    pq.write_table(pa.table({"time": time, "pump": pump, "y": y}), tmp_path / "data", 2)
    assert run() == EXPECTED
    assert [*run.outcome.predictions[0]["coefficients"]] == ["pump.speed"]


def test_a_data_frame_s_index_is_the_time_even_newest_first_and_gzipped(run, tmp_path):
    columns = {"a": [9, 4, 1, 0], "y": FLOWS[::-1], "__index_level_0__": MOMENTS[::-1]}
    pq.write_table(pa.table(columns), tmp_path / "data")
    (tmp_path / "data").write_bytes(gzip.compress((tmp_path / "data").read_bytes()))
    assert run() == EXPECTED


@pytest.mark.parametrize(
    ("start", "library"), [(b"PAR1", "pyarrow"), (b"PK\3\4", "python_calamine")]
)
def test_damage_and_a_missing_library_are_named(run, tmp_path, monkeypatch, start, library):
    (tmp_path / "data").write_bytes(start + bytes(100))
    assert (run(), "cannot read" in run.outcome.err) == (None, True)
    for module in ("parquet", "workbook"):
        monkeypatch.delitem(sys.modules, f"tvopt_stream.ingest.files.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    assert (run(), "pip install 'tvopt-stream[tables]'" in run.outcome.err) == (None, True)
