"""The methods side by side: `python -m benchmarks.methods --data DIR`.

Draws the optimality gap and the gradient norm against h, and streams MovieLens through the
`factorization` problem.
"""

import argparse
import csv
import os
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tests.support.models import Key
from tvopt_stream import Factorization, LeastSquares, Tracker

SCALES = np.array([0.1] * 5 + [10.0] * 5)
PERIODS = (1.0, 0.3, 0.1, 0.03, 0.01)
TICKS = 30_000
LABELS = {"gd": "GD", "u-fopc": "U-FOPC", "agt": "AGT", "foa-min": "FOA-Min"}
PLOT = Path(__file__).parents[1] / "docs/images/orders.png"
BATCH = 100
RECOMMENDERS = {
    "GD, β = 20": {"method": "gd", "beta": 20},
    "GD, β = 20, two steps": {"method": "gd", "beta": 20, "steps": 2},
    "FOA-Min, β = 20, ζh = 1": {"method": "foa-min", "beta": 20, "zeta": 1},
    "FOA-Min, self-tuned": {"method": "foa-min"},
}


def errors(method: str, h: float) -> tuple[float, float]:
    """The mean gap and gradient norm over the second half. A is invertible, so loss is gap."""
    targets = 10 * np.sin(h * np.arange(TICKS)[:, None] / 100 + 2 * np.pi * np.arange(10) / 10)
    tracker, A = (
        Tracker(method, beta=0.01, zeta=2.5, period=h, x0=targets[0] / SCALES),
        np.diag(SCALES),
    )
    steps = [tracker.step(LeastSquares(A, b)) for b in targets][TICKS // 2 :]
    return np.mean([s.loss for s in steps]), np.mean([s.grad_norm for s in steps])


def slope(values) -> float:
    return np.polyfit(np.log(PERIODS), np.log(values), 1)[0]


def orders(picture: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2)
    print("| Method | Gap at h = 0.01 | Slope | Gradient norm at h = 0.01 | Slope |")
    print("|---|---|---|---|---|")
    for (method, label), marker in zip(LABELS.items(), "os^D", strict=True):
        curves = np.array([errors(method, h) for h in PERIODS]).T
        print(f"| {label} |", *(f"{curve[-1]:.1e} | {slope(curve):.2f} |" for curve in curves))
        for panel, curve in zip(panels, curves, strict=True):
            panel.loglog(PERIODS, curve, marker=marker, label=label)
    for panel, title in zip(panels, ("Mean optimality gap", "Mean gradient norm"), strict=True):
        panel.set(title=title, xlabel="sampling period h (s)")
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(picture, dpi=110)
    print(f"\nDrew {picture}\n")


def rmse(guesses, batches) -> float:
    """Over all batches but the first, before which nothing is known."""
    actual = [value for batch in batches[1:] for _, _, value in batch]
    return float(np.sqrt(np.mean((np.concatenate(guesses) - actual) ** 2)))


def recommend(batches, settings) -> tuple[float, float]:
    """The mean loss, and the error on each batch as predicted before it is seen."""
    problem, tracker, losses, guesses = (
        Factorization(rank=10, window=5000),
        Tracker(**settings),
        [],
        [],
    )
    for batch in batches:
        if tracker.x is not None:
            guesses.append(problem.predict(tracker.x, [rating[:2] for rating in batch]))
        problem = problem.with_ratings(batch)
        losses.append(tracker.step(problem).loss)
    return float(np.mean(losses)), rmse(guesses, batches)


def running_means(batches, with_offsets: bool) -> float:
    """Yardsticks: the mean of all ratings so far, and that plus a damped offset for each id."""
    sums, counts, guesses = defaultdict(float), defaultdict(int), []

    def mean(key):
        if key == "all":
            return sums[key] / (counts[key] or 1)
        return with_offsets * sums[key] / (counts[key] + 5)

    for batch in batches:
        guesses.append([mean("all") + mean(("u", u)) + mean(("i", i)) for u, i, _ in batch])
        for user, item, value in batch:
            sums["all"] += value
            counts["all"] += 1
            for key, other in ((("u", user), ("i", item)), (("i", item), ("u", user))):
                sums[key] += value - mean("all") - mean(other)
                counts[key] += 1
    return rmse(guesses[1:], batches)


def served(batches) -> float:
    """The error of a `factorization` stream with no settings, asked before each batch."""
    key, guesses = Key({"kind": "factorization"}), []
    for batch, following in pairwise(batches):
        answer = key.tick(ratings=batch, predict=[rating[:2] for rating in following])
        guesses.append(answer["predicted_ratings"])
    return rmse(guesses, batches)


def best_of_river(batches) -> float:
    """river's offsets by id, at the best of four learning rates."""
    from river import optim, reco

    errors = []
    for rate in (0.01, 0.025, 0.05, 0.1):
        model, guesses = reco.Baseline(optimizer=optim.SGD(rate)), []
        for batch in batches:
            guesses.append([model.predict_one(user, item) for user, item, _ in batch])
            for user, item, value in batch:
                model.learn_one(user, item, value)
        errors.append(rmse(guesses[1:], batches))
    return min(errors)


def read_ratings(path: Path) -> list[list]:
    with path.open(newline="") as file:
        return [[r["userId"], r["movieId"], float(r["rating"])] for r in csv.DictReader(file)]


def unseen_ratings(path: Path, size: int, count: int | None) -> None:
    ratings = read_ratings(path)[:count]
    batches = [ratings[first : first + size] for first in range(0, len(ratings), size)]
    print(f"\nRMSE on unseen ratings, {size} a frame")
    print(f"river's Baseline, tuned: {best_of_river(batches):.3f}", flush=True)
    print(f"predicted_ratings: {served(batches):.3f}")


def movielens(path: Path) -> None:
    ratings = read_ratings(path)
    batches = [ratings[first : first + BATCH] for first in range(0, len(ratings), BATCH)]
    print(f"| {len(ratings):,} ratings | Mean loss | RMSE on unseen ratings |\n|---|---|---|")
    losses = []
    for label, settings in RECOMMENDERS.items():
        loss, error = recommend(batches, settings)
        losses.append(loss)
        print(f"| {label} | {loss:.3f} | {error:.3f} |")
    for label, with_offsets in (("The mean so far", False), ("That, plus offsets by id", True)):
        print(f"| {label} | | {running_means(batches, with_offsets):.3f} |")
    print(f"\nFOA-Min over GD with two steps: {losses[2] / losses[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of movielens_ratings_by_time.csv")
    parser.add_argument("--plot", type=Path, default=PLOT)
    parser.add_argument("--only", choices=("orders", "movielens", "predictions"))
    parser.add_argument("--batch", type=int, default=BATCH, help="ratings a frame; 1 takes minutes")
    parser.add_argument("--first", type=int, help="predict only this many of the ratings")
    arguments = parser.parse_args()
    ratings = arguments.data and arguments.data / "movielens_ratings_by_time.csv"
    if ratings and not ratings.is_file():
        parser.error(f"there is no {ratings}")
    if arguments.only in (None, "orders"):
        orders(arguments.plot)
    if not ratings:
        print("MovieLens is left out: it needs --data DIR")
    elif arguments.only != "orders":
        if arguments.only != "predictions":
            movielens(ratings)
        unseen_ratings(ratings, arguments.batch, arguments.first)


if __name__ == "__main__":
    main()
