"""Fuzz the parsers with atheris. The exit code is 1 if anything was found."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.fuzz.tally import Tally
from tests.fuzz.target import NAMES


def fuzz(name, folder, minutes, resume):
    """Whether the target ran to its end, and has no find."""
    folder.mkdir(parents=True, exist_ok=True)
    if not resume:
        Tally().write(folder)
    code, log = 0, folder / "log"
    if Tally.read(folder).seconds < 60 * minutes:
        with log.open("w") as output:
            code = subprocess.call(
                [sys.executable, "-m", "tests.fuzz.worker", name, folder, str(60 * minutes)],
                stdout=output,
                stderr=output,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
    tally = Tally.read(folder)
    finds = sorted(path for path in folder.glob("finds/*") if path.suffix != ".txt")
    summary = f"{tally.seconds / 60:.1f} min of CPU, {tally.inputs:,} inputs, {len(finds)} finds"
    if code:
        summary += f"; ended early with code {code}, see {log}"
    print(f"{name}: {summary}", *finds, sep="\n  ", flush=True)
    return not (code or finds)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"default: {' '.join(NAMES)}")
    parser.add_argument("--minutes", type=float, default=10, help="of CPU for each (default: 10)")
    parser.add_argument(
        "--resume",
        action="store_true",
        help="count the minutes of earlier runs too; with --minutes 0, only show the totals",
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets at a time")
    parser.add_argument(
        "--folder", type=Path, default=Path(".fuzz"), help="for corpora and finds (default: .fuzz)"
    )
    arguments = parser.parse_args()
    if unknown := {*arguments.targets} - {*NAMES}:
        parser.error(f"no target is called {min(unknown)!r}; there are {', '.join(NAMES)}")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        runs = [
            pool.submit(fuzz, name, arguments.folder / name, arguments.minutes, arguments.resume)
            for name in arguments.targets or NAMES
        ]
    return 0 if all(run.result() for run in runs) else 1


if __name__ == "__main__":
    sys.exit(main())
