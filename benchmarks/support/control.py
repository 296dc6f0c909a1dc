"""Real loads, and models run over them through a stream's engine.

Steel plant: Sathishkumar et al. 2021, UCI "Steel Industry Energy Consumption". Solar power: NREL
PVDAQ, through pvanalytics. Transformer: ETTh2, Zhou et al. 2021. Bicycles: Sathishkumar et al.
2020, UCI "Seoul Bike Sharing Demand".
"""

import csv
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import orjson

from tvopt_simulators.devices.base import tariff
from tvopt_simulators.devices.home_battery import CAPACITY, charged
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.output import to_json
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message

EXAMPLES = Path(__file__).parents[2] / "examples"
REAL_LOADS = {
    "steel plant": ("Steel_industry_data.csv", 900),
    "solar power": ("serf_east_15min.csv", 900),
    "solar power, 1 min": ("serf_east_1min.csv", 60),
    "transformer": ("ETTh2.csv", 3600),
    "bicycles hired": ("SeoulBikeData.csv", 3600),
}
"""Each file's second column, and its period in seconds."""
HALF_HOUR, DAY = 1800, 48

Forecast = Callable[[np.ndarray, int], np.ndarray]
"""From a series and the present step, the values of the 48 steps from the present."""


def read_load(folder: Path, name: str) -> tuple[np.ndarray, int]:
    file, period = REAL_LOADS[name]
    with (folder / file).open(newline="", encoding="utf-8-sig") as text:
        _, *rows = csv.reader(text)
    return np.array([float(row[1]) for row in rows if row]), period


def answerer(stream: dict) -> Callable[[dict], dict]:
    """A function from a frame to its answer, as published."""
    config = parse_config({"streams": {"s": {**stream, "topic": "frames", "publish": {}}}})
    engine = StreamEngine("s", config.streams["s"], config.limits, quiet=True)

    def answer(frame: dict) -> dict:
        payload = orjson.dumps(frame, option=orjson.OPT_SERIALIZE_NUMPY)
        answers = engine.handle(Message("frames", payload, 0.0))
        assert answers, engine.stats.recent_rejections
        return orjson.loads(to_json(answers[0]))

    return answer


def example(name: str) -> dict:
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text())["streams"][name]


def imbalances(load: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """What each next frame's load differs by from the prediction, and from the plain re-solve.

    The model is the load-sharing example, with batteries that are large enough.
    """
    stream = example("load-sharing")
    stream["problem"]["constants"]["limit"] = [share * np.abs(load).max() for share in (1, 1, 0.3)]
    answer = answerer(stream)
    answers = [answer({"t": k * period, "load": now, "soc": 1}) for k, now in enumerate(load)]
    predicted, solved = (
        np.array([sum(answer[point]["p"]) for answer in answers[:-1]])
        for point in ("prediction", "solution")
    )
    return np.abs(predicted - load[1:]), np.abs(solved - load[1:])


def real_home(folder: Path, first_day: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Half hours of the steel plant's load at a mean of 0.6 kW, and of solar power at 0.4 kW."""
    load = read_load(folder, "steel plant")[0][first_day * 2 * DAY :]
    pv = np.maximum(read_load(folder, "solar power")[0], 0)
    load, pv = (series[: days * 2 * DAY].reshape(-1, 2).mean(axis=1) for series in (load, pv))
    return 0.6 * load / load.mean(), 0.4 * pv / pv.mean()


def daily_profile(days: int) -> Forecast:
    """The present value, and then each half hour's mean over the last so many days."""

    def forecast(series: np.ndarray, now: int) -> np.ndarray:
        known = min(days, now // DAY)
        if not known:
            return np.full(DAY, series[now])
        means = series[now - known * DAY : now].reshape(known, DAY).mean(axis=0)
        return np.concatenate([[series[now]], means[1:]])

    return forecast


def foresight(series: np.ndarray, now: int) -> np.ndarray:
    return series.take(range(now, now + DAY), mode="wrap")


def daily_bills(load: np.ndarray, pv: np.ndarray, forecast: Forecast | None) -> np.ndarray:
    """The home-battery example in closed loop. With a `forecast`, the frames carry it as lists, and
    the true prices; without, they carry present readings alone."""
    stream, soc, bills = example("home-battery"), 0.5, []
    problem = stream["problem"]
    if forecast:
        for name, text in problem["define"].items():
            problem["define"][name] = text.replace("ahead(", "(").replace(", 48)", ")")
    prices = np.array([tariff(k * HALF_HOUR) for k in range(len(load))])
    feed_in, answer = problem["constants"]["feed_in"], answerer(stream)
    for k, price in enumerate(prices):
        frame = {"load": load[k], "pv": pv[k], "price": price}
        if forecast:
            frame = {
                "load": forecast(load, k),
                "pv": forecast(pv, k),
                "price": foresight(prices, k),
            }
        power = answer({"t": k * HALF_HOUR, "soc": soc, **frame})["solution"]["power"]
        before, (soc, drawn) = soc, charged(soc, power, HALF_HOUR)
        bought = (load[k] - pv[k]) / 2 + drawn
        # Stored energy counts at the night's price, so that a run cannot gain by ending empty.
        bills.append(max(price * bought, feed_in * bought) - prices[0] * CAPACITY * (soc - before))
    return np.reshape(bills, (-1, DAY)).sum(axis=1)
