"""Public sensor series as arrays, and a stream's engine run over them.

Air quality: De Vito et al. 2008, UCI doi:10.24432/C59K5F. ETTh2: Zhou et al. 2021.
Gas turbine: Kaya et al. 2019, UCI doi:10.24432/C5WC95. SML2010: Romeu-Guallart and
Zamora-Martinez 2014, UCI doi:10.24432/C5RS3S. Beijing: Liang et al. 2015, UCI doi:10.24432/C5JS49.
Occupancy: Candanedo and Feldheim 2016, UCI doi:10.24432/C5X01N.
Seoul bikes: Sathishkumar et al. 2020, UCI. Steel: Sathishkumar et al. 2021, UCI.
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
BIKES = "SeoulBikeData.csv"
STEEL = "Steel_industry_data.csv"
SEPARATORS = {AIR: ";", HOUSE: " "}
PERIODS = {AIR: 3600, ETT: 3600, HOUSE: 900, BEIJING: 3600, BIKES: 3600, STEEL: 900}
"""Seconds, for the files whose rows have times and a daily cycle."""


class Series(NamedTuple):
    """Columns count from 0."""

    file: str
    target: int
    features: Sequence[int]

    def load(self, folder: Path) -> tuple[np.ndarray, np.ndarray]:
        """The features and targets of every row, one a period, with NaN for "no reading"."""
        with (folder / self.file).open(newline="", encoding="latin-1") as file:
            _, *rows = csv.reader(file, delimiter=SEPARATORS.get(self.file, ","))
        columns = [*self.features, self.target]
        table = np.array([[_number(row[at]) for at in columns] for row in rows if row and row[0]])
        return table[:, :-1], table[:, -1]


AIR_SENSORS = [3, 6, 8, 10, 11, 12, 13, 14]
EIGHT = {
    "air quality CO": Series(AIR, 2, AIR_SENSORS),
    "air quality NO2": Series(AIR, 9, AIR_SENSORS),
    "ETTh2": Series(ETT, 7, range(1, 7)),
    "gas turbine": Series(TURBINE, 10, range(9)),
    "SML2010": Series(HOUSE, 2, [*range(4, 18), 21, 22]),
    "Beijing": Series(BEIJING, 5, [6, 7, 8, 10, 11, 12]),
    "Seoul bikes": Series(BIKES, 1, range(2, 11)),
    "steel": Series(STEEL, 1, [2, 3, 5, 6, 7]),
}
"""The series that the defaults were chosen on."""
HELD_OUT = {
    "air benzene": Series(AIR, 5, AIR_SENSORS),
    "air NOx": Series(AIR, 7, AIR_SENSORS),
    "air temperature": Series(AIR, 12, AIR_SENSORS[:5]),
    "ETTh2 HUFL": Series(ETT, 1, [2, 4, 5, 6, 7]),
    "ETTh2 LUFL": Series(ETT, 5, [1, 2, 3, 4, 7]),
    "turbine CO": Series(TURBINE, 9, range(9)),
    "turbine yield": Series(TURBINE, 7, [0, 1, 2, 3, 4, 5, 6, 8]),
    "Beijing pressure": Series(BEIJING, 8, [6, 7, 10]),
    "office temperature": Series(OFFICE, 2, [3, 4, 5]),
    "SML2010 CO2": Series(HOUSE, 5, [2, 4, 7, 9, 13, 17, 21, 22]),
    "Seoul sunshine": Series(BIKES, 8, [2, 3, 4, 5, 6, 9]),
    "steel reactive": Series(STEEL, 2, [1, 3, 5, 6, 7]),
}
"""Other targets in the same files. They guided some defaults too, so they are no unseen data."""


def answers_to(
    features: np.ndarray, targets: np.ndarray, period: float = 1, delay: int = 0, **problem: object
) -> list[dict]:
    """The engine's answer to each row that has all its features.

    With a `delay`, each target comes that many rows late, in a message with its row's stamp.
    """
    names = [f"x{place:03}" for place in range(features.shape[1])]
    problem = {"kind": "regression", "target": "y", "features": names, **problem}
    stream = {"topic": "rows", "period": period, "problem": problem}
    config = parse_config({"streams": {"s": stream}})
    engine = StreamEngine("s", config.streams["s"], config.limits, quiet=True)
    answers = []
    for place, row in enumerate(features.tolist()):
        records = [{"t": place * period, **dict(zip(names, row, strict=True))}]
        if not delay:
            records[0]["y"] = targets.item(place)
        elif place >= delay and not math.isnan(late := targets.item(place - delay)):
            records.append({"t": (place - delay) * period, "y": late})
        for record in records:
            answers += engine.handle(Message("rows", orjson.dumps(record), float(place * period)))
    return answers


def _number(cell: str) -> float:
    return math.nan if cell in ("NA", "-200", "-200,0") else float(cell.replace(",", "."))
