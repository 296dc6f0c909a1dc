"""Fuzz the parsers with atheris. The exit code is 1 if anything was found."""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.fuzz.target import NAMES


def fuzz(name, folder, minutes):
    """Whether the target ran to its end and found nothing."""
    folder.mkdir(parents=True, exist_ok=True)
    report, log = folder / "result.json", folder / "log"
    report.unlink(missing_ok=True)
    with log.open("w") as output:
        code = subprocess.call(
            [sys.executable, "-m", "tests.fuzz.worker", name, folder, str(60 * minutes)],
            stdout=output,
            stderr=output,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    if code:
        print(f"{name}: ended with code {code}; see {log}", flush=True)
        return False
    result = json.loads(report.read_text())
    summary = (
        f"{name}: {result['seconds'] / 60:.1f} min of CPU, {result['executions']:,} inputs, "
        f"{len(result['finds'])} finds"
    )
    finds = [folder / "finds" / find for find in result["finds"]]
    print(summary, *finds, sep="\n  ", flush=True)
    return not finds


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"default: {' '.join(NAMES)}")
    parser.add_argument("--minutes", type=float, default=10, help="of CPU for each (default: 10)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets at a time")
    parser.add_argument(
        "--folder", type=Path, default=Path(".fuzz"), help="for corpora and finds (default: .fuzz)"
    )
    arguments = parser.parse_args()
    if unknown := {*arguments.targets} - {*NAMES}:
        parser.error(f"no target is called {min(unknown)!r}; there are {', '.join(NAMES)}")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        runs = [
            pool.submit(fuzz, name, arguments.folder / name, arguments.minutes)
            for name in arguments.targets or NAMES
        ]
    return 0 if all(run.result() for run in runs) else 1


if __name__ == "__main__":
    sys.exit(main())
