"""The soft sensor against peers tuned in hindsight: `python -m benchmarks.soft_sensor --data DIR`.

Every figure is the RMSE of the estimates made before each target is seen, over the rows that have
all features and a target, leaving out the first 200. `support/series.py` credits the data.
"""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.support import regression_peers as peers
from benchmarks.support.series import AIR, BEIJING, ETT, HOUSE, OFFICE, TURBINE, Series, answers_to
from tvopt_stream.softsensor.kalman_ensemble import KalmanEnsemble
from tvopt_stream.softsensor.row_loss import RowLoss, log_loss

AIR_SENSORS = [3, 6, 8, 10, 11, 12, 13, 14]
SIX = {
    "air quality CO": Series(AIR, 2, AIR_SENSORS),
    "air quality NO2": Series(AIR, 9, AIR_SENSORS),
    "ETTh2": Series(ETT, 7, range(1, 7)),
    "gas turbine": Series(TURBINE, 10, range(9)),
    "SML2010": Series(HOUSE, 2, [*range(4, 18), 21, 22]),
    "Beijing": Series(BEIJING, 5, [6, 7, 8, 10, 11, 12]),
}
OTHERS = {
    "air benzene": Series(AIR, 5, AIR_SENSORS),
    "air temperature": Series(AIR, 12, AIR_SENSORS[:5]),
    "ETTh2 HUFL": Series(ETT, 1, [2, 4, 5, 6, 7]),
    "ETTh2 LUFL": Series(ETT, 5, [1, 2, 3, 4, 7]),
    "turbine yield": Series(TURBINE, 7, [0, 1, 2, 3, 4, 5, 6, 8]),
    "turbine filter": Series(TURBINE, 3, [0, 1, 2, 4, 5, 6, 7]),
    "Beijing pressure": Series(BEIJING, 8, [6, 7, 10]),
    "office temperature": Series(OFFICE, 2, [3, 4, 5]),
    "SML2010 CO2": Series(HOUSE, 5, [2, 4, 7, 9, 13, 17, 21, 22]),
}
OCCUPANCY = Series(OFFICE, 7, range(2, 7))


@np.errstate(all="ignore")  # some peers overflow
def report(data_dir: Path) -> bool:
    """Print every table, and say whether all targets are met."""
    is_met = _report_six(data_dir)
    _report_rare_targets(data_dir)
    _report_others(data_dir)
    _report_occupancy(data_dir)
    return _report_constant_input() and is_met


def _report_six(folder: Path) -> bool:
    print("Soft sensor: RMSE with no settings, against peers tuned for each series")
    heads = ("last target", "river", "river tuned", "padasip", "RLS, lags", "ours", "over best")
    _print_row("series", *heads, "90% covers")
    ratios, coverages = [], []
    for name, series in SIX.items():
        features, targets = series.load(folder)
        complete = _complete(features, targets)
        rows = features[complete], targets[complete]
        grids = (
            [peers.last_target(rows[1])],
            [peers.river(*rows)],
            peers.river_grid(*rows),
            peers.padasip_grid(*rows),
            peers.lagged_rls_grid(*rows),
        )
        scores = [_best(grid, rows[1]) for grid in grids]
        answers = _scored_answers(features, targets)
        ours = _best([_column(answers)], rows[1])
        low, high = _column(answers[peers.WARM_UP :], "interval").T
        scored = rows[1][peers.WARM_UP :]
        ratios.append(ours / min(scores))
        coverages.append(np.mean((low <= scored) & (scored <= high)))
        _print_row(name, *scores, ours, f"{ratios[-1]:.3f}", f"{coverages[-1]:.1%}")
    mean, worst = geometric_mean(ratios), max(ratios)
    is_met = mean <= 0.95 and worst <= 1.02 and all(0.87 <= share <= 0.93 for share in coverages)
    print(
        f"geometric mean {mean:.3f} (target: at most 0.95), worst {worst:.3f} (1.02), coverage "
        f"within 87-93%: {'met' if is_met else 'MISSED'}\n"
    )
    return is_met


def _report_rare_targets(folder: Path) -> None:
    print("One target in 24 rows, scored on all rows")
    _print_row("series", "last target", "river tuned", "padasip", "RLS, lags", "ours", "over best")
    ratios = []
    for name, series in SIX.items():
        features, targets = series.load(folder)
        complete = _complete(features, targets)
        shown = np.where(complete & (np.cumsum(complete) % 24 == 1), targets, np.nan)
        rows = features[complete], shown[complete]
        grids = [peers.river_grid, peers.padasip_grid, peers.lagged_rls_grid]
        scores = [_best([peers.last_target(rows[1])], targets[complete])]
        scores += [_best(grid(*rows), targets[complete]) for grid in grids]
        ours = _best([_column(_scored_answers(features, targets, shown))], targets[complete])
        ratios.append(ours / min(scores))
        _print_row(name, *scores, ours, f"{ratios[-1]:.3f}")
    print(f"geometric mean {geometric_mean(ratios):.3f}\n")


def _report_others(folder: Path) -> None:
    print("Other targets in the same files")
    _print_row("series", "RLS, lags", "ours", "ratio")
    ratios = []
    for name, series in OTHERS.items():
        features, targets = series.load(folder)
        complete = _complete(features, targets)
        scored = targets[complete]
        theirs = _best(peers.lagged_rls_grid(features[complete], scored), scored)
        ours = _best([_column(_scored_answers(features, targets))], scored)
        ratios.append(ours / theirs)
        _print_row(name, theirs, ours, f"{ratios[-1]:.3f}")
    print(f"geometric mean {geometric_mean(ratios):.3f}\n")


def _report_occupancy(folder: Path) -> None:
    features, labels = OCCUPANCY.load(folder)
    print("Occupancy, with the logistic loss")
    _print_row("model", "log loss", "wrong rows")
    for name, chances in {
        "river": peers.river_logistic(features, labels),
        "ours": _column(answers_to(features, labels, loss="logistic")),
    }.items():
        wrong = np.count_nonzero(np.abs(chances - labels)[peers.WARM_UP :] > 0.5)
        _print_row(name, log_loss(labels, chances)[peers.WARM_UP :].mean(), str(wrong))
    print()


def _report_constant_input(rows: int = 1_000_000) -> bool:
    random = np.random.default_rng(0)
    features = [230, 50] + random.normal(size=(1000, 2)) * [3, 0.1]
    targets = (features @ [0.5, -10] + 0.1 * random.normal(size=1000)).tolist()
    sensor = KalmanEnsemble(2, RowLoss("squared"))
    order = [*range(500), *[500] * rows, *range(500, 1000)]
    errors = [
        sensor.step(features[at], targets[at], 1, 1, False).estimate - targets[at] for at in order
    ]
    worst, later = np.abs(errors[-500:]).max() / 0.1, np.std(errors[-400:]) / 0.1
    print(
        f"After {rows:,} constant rows: largest error {worst:.1f}× the noise; from 100 rows on, "
        f"RMSE {later:.2f}× the noise"
    )
    return bool(later < 1.25)


def _complete(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.isfinite(features).all(axis=1) & np.isfinite(targets)


def _scored_answers(
    features: np.ndarray, targets: np.ndarray, shown: np.ndarray | None = None
) -> list[dict]:
    """The engine gets every row, as it would in service; only the complete ones are scored."""
    answers = answers_to(features, targets if shown is None else shown)
    return [answer for answer in answers if not np.isnan(targets[int(answer["t"])])]


def _column(answers: list[dict], field: str = "estimate") -> np.ndarray:
    return np.array([answer[field] for answer in answers])


def _best(grid: Iterable[np.ndarray], targets: np.ndarray) -> float:
    errors = np.array([estimates - targets for estimates in grid])[:, peers.WARM_UP :]
    return float(np.nan_to_num(np.sqrt(np.mean(errors**2, axis=1)), nan=np.inf).min())


def _print_row(name: str, *cells: str | float) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.4g}" for cell in cells)
    print(f"{name:20}", *(f"{text:>12}" for text in texts), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the data files")
    raise SystemExit(0 if report(parser.parse_args().data) else 1)
