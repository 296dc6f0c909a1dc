"""Self-tuned FOA-Min and `auto`, with no settings, against peers that were tuned in hindsight.

python -m benchmarks.tracking
"""

from itertools import product

import numpy as np

from benchmarks.support.drift import PERIOD, Drift, spread, two_levels
from tests.support.examples import predictions_for, samples_of

TIMES = PERIOD * np.arange(4000)
AUTO_TARGETS = {0.0: 1e-6, 0.01: 0.05, 0.3: 0.3}
SIMULATORS = ("least-squares", "calibration", "tag", "batteries", "recommender", "spectrum")
"""One for each kind but `model`, whose predictions are judged by their violation, not by loss."""
CONDITIONS = {
    "plain": {},
    "jumps": {"jump_every": 10},
    "irregular": {"jitter": 0.9},
    "both": {"jump_every": 10, "jitter": 0.9},
    "both, no noise": {"jump_every": 10, "jitter": 0.9, "noise": 0},
    "still": {"drift": 0},
    "ten times as fast": {"drift": 10},
}


def report() -> None:
    for table in (_report_self_tuned, _report_auto, _report_simulators):
        table()
        print()


def loss_against_gd(simulator: str, frames: int, **conditions: float) -> float:
    """The mean loss of `auto` over that of plain GD, both under the example's config.

    Only the first frame, on which neither has predicted yet, is left out.
    """
    samples = samples_of(simulator, frames, **conditions)
    payloads = [sample.payload for sample in samples]
    # A quadratic has any sign, so its loss counts from that of the true optimum.
    floors = [
        0.5 * truth @ payload["Q"] @ truth + truth @ payload["c"] if "Q" in payload else 0.0
        for _, payload, truth in samples
    ]
    start = {"x0": [1, 0, 0.5]} if simulator == "spectrum" else {}

    def total_loss(method: str) -> float:
        answers = predictions_for(simulator, payloads, tracker={"method": method, **start})
        pairs = list(zip(answers, floors, strict=True))[1:]
        return sum(answer["loss"] - floor for answer, floor in pairs if answer["loss"] is not None)

    return total_loss("auto") / total_loss("gd")


def _report_self_tuned() -> None:
    print("Self-tuned FOA-Min: mean gap over that of the best fixed ζ")
    _print_row("curvatures, condition", *(f"σ = {noise:g}" for noise in AUTO_TARGETS))
    for (name, gains), condition in product(
        (("two levels", two_levels), ("spread", spread)), (4, 100, 10_000)
    ):
        drifts = [Drift.sines(gains(condition), noise, TIMES) for noise in AUTO_TARGETS]
        row = [drift.gap_of("foa-min") / drift.best_fixed_gap() for drift in drifts]
        _print_row(f"{name}, {condition}", *(f"{ratio:.2f}" for ratio in row))


def _report_auto() -> None:
    from benchmarks.support.tvopt_peer import best_of_tvopt

    print("auto: mean gap at two levels, condition 4")
    _print_row("σ", "best fixed ζ", "auto", "ratio", "tvopt's best")
    for noise in AUTO_TARGETS:
        drift = Drift.sines(two_levels(4), noise, TIMES)
        fixed, auto = drift.best_fixed_gap(), drift.gap_of("auto")
        peer, settings = best_of_tvopt(drift)
        figures = (fixed, auto, auto / fixed, peer)
        _print_row(f"{noise:g}", *(f"{figure:.2g}" for figure in figures), f" {settings}")


def _report_simulators() -> None:
    print("auto: mean loss over that of plain GD, 1,000 frames")
    _print_row("", *SIMULATORS)
    for label, conditions in CONDITIONS.items():
        row = [loss_against_gd(name, 1000, **conditions) for name in SIMULATORS]
        _print_row(label, *(f"{ratio:.2g}" for ratio in row))


def _print_row(label: str, *cells: str) -> None:
    print(f"  {label:<22}" + "".join(f"{cell:>15}" for cell in cells), flush=True)


if __name__ == "__main__":
    report()
