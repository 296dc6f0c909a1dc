"""Public sensor series as arrays, and a stream's engine run over them.

Air quality: De Vito et al. 2008, UCI doi:10.24432/C59K5F. ETTh2: Zhou et al. 2021.
Gas turbine: Kaya et al. 2019, UCI doi:10.24432/C5WC95. SML2010: Romeu-Guallart and
Zamora-Martinez 2014, UCI doi:10.24432/C5RS3S. Beijing: Liang et al. 2015, UCI doi:10.24432/C5JS49.
Occupancy: Candanedo and Feldheim 2016, UCI doi:10.24432/C5X01N.
"""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message

AIR = "AirQualityUCI.csv"
ETT = "ETTh2.csv"
TURBINE = "gas_turbine_2011-2015.csv"
HOUSE = "sml2010_NEW-DATA-1.T15.txt"
BEIJING = "beijing_pm25.csv"
OFFICE = "occupancy_datatraining.txt"
SEPARATORS = {AIR: ";", HOUSE: " "}


class Series(NamedTuple):
    """Columns count from 0."""

    file: str
    target: int
    features: Sequence[int]

    def load(self, folder: Path) -> tuple[np.ndarray, np.ndarray]:
        """The features and targets of every row, one a period, with NaN for "no reading"."""
        with (folder / self.file).open(newline="") as file:
            _, *rows = csv.reader(file, delimiter=SEPARATORS.get(self.file, ","))
        columns = [*self.features, self.target]
        table = np.array([[_number(row[at]) for at in columns] for row in rows if row and row[0]])
        return table[:, :-1], table[:, -1]


def answers_to(features: np.ndarray, targets: np.ndarray, **problem: object) -> list[dict]:
    """The engine's answer to each row that has all its features."""
    names = [f"x{place:03}" for place in range(features.shape[1])]
    problem = {"kind": "regression", "target": "y", "features": names, **problem}
    config = parse_config({"streams": {"s": {"topic": "rows", "period": 1, "problem": problem}}})
    engine = StreamEngine("s", config.streams["s"], config.limits, quiet=True)
    answers = []
    for t, row in enumerate(np.column_stack((features, targets)).tolist()):
        payload = orjson.dumps(dict(zip(["t", *names, "y"], [t, *row], strict=True)))
        answers += engine.handle(Message("rows", payload, float(t)))
    return answers


def _number(cell: str) -> float:
    return math.nan if cell in ("NA", "-200", "-200,0") else float(cell.replace(",", "."))
