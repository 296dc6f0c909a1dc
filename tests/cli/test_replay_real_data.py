import csv
import math
from itertools import islice
from pathlib import Path

import pytest

from tests.support.ingest import in_process

EXAMPLE = Path(__file__).parents[2] / "examples" / "air-quality.toml"
HEAD = 300
# Each file's target, and the time of its first row.
FILES = {
    "ETTh2.csv": ("OT", 1467331200),
    "beijing_pm25.csv": ("pm2.5", 1262304000),
    "gas_turbine_2011-2015.csv": ("NOX", 0),
    "movielens_ratings_by_time.csv": ("rating", 828124615),
    "occupancy_datatraining.txt": ("Occupancy", 1423072260),
    "sml2010_NEW-DATA-1.T15.txt": ("3:Temperature_Comedor_Sensor", 1331639100),
}


def air_rows(data_dir):
    with (data_dir / "AirQualityUCI.csv").open(newline="") as file:
        return [row for row in csv.DictReader(file, delimiter=";") if row["Date"]]


def test_air_quality_gives_the_same_estimates_replayed_and_live(
    data_dir, mosquitto, probe, run_daemon, capsys
):
    run_daemon(EXAMPLE.read_text(), mosquitto)
    probe.publish_all("air/default/row", air_rows(data_dir))
    replayed = in_process(capsys, "replay", EXAMPLE, data_dir / "AirQualityUCI.csv").predictions
    errors = [p["estimate"] - p["target"] for p in replayed if p["target"] is not None]
    assert len(errors) == 7344
    assert math.hypot(*errors) / math.sqrt(len(errors)) < 0.6
    assert probe.predictions(len(replayed), timeout=150) == replayed


def test_rows_sent_as_numbers_need_neither_date_order_nor_decimal(
    data_dir, mosquitto, probe, run_daemon, capsys, tmp_path
):
    lines = EXAMPLE.read_text().splitlines()
    bare = "\n".join(line for line in lines if not line.startswith(("date_order", "decimal")))
    daemon = run_daemon(bare, mosquitto)
    rows = [
        {k: v if k in ("Date", "Time") else float(v.replace(",", ".")) for k, v in row.items() if k}
        for row in air_rows(data_dir)[:HEAD]
    ]
    probe.publish_all("air/default/row", rows)
    head = head_of(data_dir / "AirQualityUCI.csv", tmp_path)
    replayed = in_process(capsys, "replay", daemon.config_path, head).predictions
    assert probe.predictions(HEAD) == replayed


@pytest.mark.parametrize("name", FILES)
def test_each_public_file_replays_under_the_config_that_init_writes(
    name, data_dir, capsys, tmp_path
):
    target, first_time = FILES[name]
    head, config = head_of(data_dir / name, tmp_path), tmp_path / "config.toml"
    assert in_process(capsys, "init", head, "--target", target, "-o", config).code == 0
    predictions = in_process(capsys, "replay", config, head).predictions
    assert (len(predictions), predictions[0]["t"]) == (HEAD, first_time)


def head_of(path, folder):
    with path.open("rb") as file:
        (folder / path.name).write_bytes(b"".join(islice(file, HEAD + 1)))
    return folder / path.name
