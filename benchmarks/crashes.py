"""kill -9 at random moments under QoS 1 load, against an unbroken replay of the same frames."""

import argparse
import tempfile
from pathlib import Path

from tests.support.crashes import kill_under_load


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    faults = 0
    for method in ("foa-min", "auto"):
        with tempfile.TemporaryDirectory() as folder:
            # Lives of up to 2.5 s reach past the first checkpoints, so kills land in those too.
            tally = kill_under_load(Path(folder), method, arguments.kills, 2.5, arguments.seed)
        faults += tally.unanswered + tally.different
        print(
            f"{method}: {arguments.kills} kills, {tally.frames:,} frames, {tally.unanswered} "
            f"unanswered, {tally.different} different, {tally.repeats:,} answered twice"
        )
    raise SystemExit(1 if faults else 0)


if __name__ == "__main__":
    main()
