"""`localization` with no settings, against a Kalman filter that was tuned in hindsight.

python -m benchmarks.localization --data DIR
"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.support.locating import Located, located
from benchmarks.support.ranges import HEIGHTS, Recording, errands, flight, hall, loops
from benchmarks.support.tuned_ekf import tuned_rmse

CUT = 20.0
CUT_AT = (0.25, 0.5, 0.75)
"""As shares of the recording."""


def time_to_return(recording: Recording, whole: Located, share: float) -> float:
    """Seconds from the end of a cut until the answers are back for good.

    Back means no further from the truth than without the cut, plus that run's radius.
    """
    start = recording.times[0] + share * (recording.times[-1] - recording.times[0])
    end, times = start + CUT, recording.times
    # The half minute before the cut is enough to learn the site.
    cut = located(
        recording.where(
            (start - 30 < times) & (times < end + 5) & ((times < start) | (times >= end))
        )
    )
    allowed = whole.errors + [answer["radius"] for answer in whole.answers]
    stamps = np.array([answer["t"] for answer in cut.answers])
    is_off = cut.errors > np.interp(stamps, [answer["t"] for answer in whole.answers], allowed)
    after = np.flatnonzero(stamps >= end)
    off = after[is_off[after]]
    return float(stamps[min(off[-1] + 1, after[-1])] - stamps[after[0]]) if len(off) else 0.0


def report_recordings(recordings: dict[str, Recording]) -> None:
    print("| Recording | Tuned EKF | `auto` | Ratio | Within `radius` | Back after a cut |")
    print("|---|---|---|---|---|---|")
    ratios = []
    for name, recording in recordings.items():
        ours = located(recording)
        peer = tuned_rmse(recording, ours.times)
        back = max(time_to_return(recording, ours, share) for share in CUT_AT)
        ratios.append(ours.rmse / peer)
        print(f"| {name} | {peer:.3f} m | {ours.rmse:.3f} m | {ratios[-1]:.2f} |", end=" ")
        print(f"{ours.coverage:.0%} | {back:.1f} s |", flush=True)
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}\n")


def altered(recordings: dict[str, Recording]) -> Iterator[tuple[str, Recording]]:
    maze, field, fast = (recordings[name] for name in ("labyrinth", "hanyang_los", "cuhk_fast"))
    maze = maze.where(maze.times < 320)
    tenth = fast.where(np.unique(fast.times, return_inverse=True)[1] % 10 == 0)
    yield "labyrinth, three anchors", maze.where(maze.heard != 1)
    yield "labyrinth, 15% echoes", maze.with_echoes(0.15, 0.2, 2)
    yield "hanyang_los, three anchors", field.where(field.heard != 1)
    yield (
        "hanyang_los, half the ranges",
        field.where(np.random.default_rng(0).random(len(field.times)) < 0.5),
    )
    yield "cuhk_fast at 10 Hz", tenth
    yield "cuhk_fast at 10 Hz, in 2-D", replace(tenth, anchors=tenth.anchors[:, :2])
    yield "cuhk_fast at 10 Hz, four anchors", tenth.where(tenth.heard % 2 == 0)
    yield "cuhk_fast at 10 Hz, 1 m too long", tenth.with_ranges(tenth.ranges + 1)


def simulated() -> Iterator[tuple[str, Recording]]:
    walk = Recording.simulated(hall(), errands, 80, noise=0.05)
    random = np.random.default_rng(0)
    walls = (random.random((20, 6)) < 0.2) * random.uniform(0.2, 1.5, (20, 6))
    yield "smooth loops", Recording.simulated(hall(), loops)
    yield (
        "walks, one range at a time",
        Recording.simulated(hall(count=4), errands, 80, 0.2, together=False),
    )
    yield "walks at 1 Hz", Recording.simulated(hall(), errands, 400, 1.0, 0.05)
    yield "walks, 20% echoes", walk.with_echoes(0.2, 0.3, 3)
    yield (
        "walks, 20% of anchors behind walls",
        walk.with_ranges(walk.ranges + walls[(walk.times // 4).astype(int), walk.heard]),
    )
    yield "walks, ranges 3% and 0.4 m too long", walk.with_ranges(1.03 * walk.ranges + 0.4)
    yield (
        "a flight in 3-D",
        Recording.simulated(np.c_[hall(count=8), [0, 6, 0, 6, 6, 0, 6, 0]], flight),
    )


def report_others(cases: Iterator[tuple[str, Recording]]) -> None:
    print("| Case | Tuned EKF | `auto` | Ratio | Within `radius` |\n|---|---|---|---|---|")
    for name, recording in cases:
        ours = located(recording)
        peer = tuned_rmse(recording, ours.times)
        print(f"| {name} | {peer:.3f} m | {ours.rmse:.3f} m | {ours.rmse / peer:.2f} |", end=" ")
        print(f"{ours.coverage:.0%} |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds ranges/")
    parser.add_argument("--only", choices=("recordings", "altered", "simulated"))
    arguments = parser.parse_args()
    if arguments.data is None:
        print("The recordings are left out: they need --data DIR\n")
    elif arguments.only != "simulated":
        recordings = {name: Recording.read(arguments.data / "ranges" / name) for name in HEIGHTS}
        if arguments.only != "altered":
            report_recordings(recordings)
        if arguments.only != "recordings":
            report_others(altered(recordings))
    if arguments.only in (None, "simulated"):
        report_others(simulated())


if __name__ == "__main__":
    main()
