"""Accuracy with one set of defaults: tracking, then the soft sensor on real data.

python -m benchmarks.accuracy --data DIR
"""

import argparse
from pathlib import Path

from benchmarks import soft_sensor, tracking


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the real series")
    data = parser.parse_args().data
    if not data.is_dir():
        parser.error(f"{data} is not a folder")
    tracking.report()
    return 0 if soft_sensor.report(data) else 1


if __name__ == "__main__":
    raise SystemExit(main())
