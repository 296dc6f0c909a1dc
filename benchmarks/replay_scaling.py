"""The time and memory of `replay`, on a file and on one of ten times the rows."""

import argparse
import gzip
import json
import math
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

FIELDS = [f"b.{index}" for index in range(10)]
CONFIG = """
[streams.rows]
topic = "rows"
tracker = { method = "foa-min", beta = 0.2, zeta = 0.1 }
problem.kind = "least_squares"
problem.A = %s
"""
TAGS = [f"tag{index}" for index in range(10)]
LONG = f'problem.b = {TAGS}\npivot = {{ name = "tag", quality = "quality" }}\n'


def values(k):
    return [round(10 * math.sin(k / 200 + index), 4) for index in range(10)]


def write_table(path, rows):
    """The slowest kind: its date order takes a pass over the whole file."""
    with gzip.open(path, "wt", compresslevel=1) as file:
        print("t", *FIELDS, sep=";", file=file)
        for k in range(rows):
            moment = datetime(2026, 3, 13) + timedelta(minutes=k)
            cells = (str(value).replace(".", ",") for value in values(k))
            print(f"{moment:%d/%m/%Y %H:%M}", *cells, sep=";", file=file)


def write_lines(path, rows):
    with path.open("w") as file:
        for k in range(rows):
            print(json.dumps({"t": 60 * k, "b": values(k)}), file=file)


def write_long(path, rows):
    """One reading a row, grouped by tag: it is sorted on disk, and ten rows make a frame."""
    with path.open("w") as file:
        print("tag,t,value,quality", file=file)
        for index, tag in enumerate(TAGS):
            for k in range(max(rows // len(TAGS), 1)):
                moment = datetime(2026, 3, 13) + timedelta(minutes=k)
                print(f"{tag},{moment},{10 * math.sin(k / 200 + index):.4f},Good", file=file)


CASES = {
    "lines": ("JSON Lines file", write_lines, False, CONFIG),
    "table": ("gzipped table, piped", write_table, True, CONFIG),
    "long": ("tag and value rows, grouped by tag", write_long, False, CONFIG + LONG),
}


def measure(config, path, piped):
    """CPU seconds and peak resident MB of one replay."""
    command = [sys.executable, "-m", "tvopt_stream", "replay", config, "-" if piped else path]
    with subprocess.Popen(["cat", path if piped else os.devnull], stdout=subprocess.PIPE) as feed:
        streams = {"stdin": feed.stdout, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **streams) as replay:
            summary = replay.stderr.read()
            usage = os.wait4(replay.pid, 0)[2]
    if " 0 skipped" not in summary:
        raise SystemExit(summary)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="of the smaller file")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--input", choices=CASES, action="append", help="default: all")
    arguments = parser.parse_args()
    sizes = 1, arguments.rows, 10 * arguments.rows  # one row measures the start-up
    print(f"| Input | µs a row | time, {sizes[2]:,} rows over {sizes[1]:,} | peak memory, MB |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.toml")
        for case, write, piped, text in map(CASES.get, arguments.input or CASES):
            config.write_text(text % [[int(i == j) for j in range(10)] for i in range(10)])
            paths = {rows: Path(folder, str(rows)) for rows in sizes}
            for rows, path in paths.items():
                write(path, rows)
            runs = [
                [measure(config, path, piped) for path in paths.values()]
                for _ in range(arguments.repeats)
            ]
            (start, _), (short, small), (long, large) = (
                map(median, zip(*of_size, strict=True)) for of_size in zip(*runs, strict=True)
            )
            ratio = (long - start) / (short - start)
            each = (long - start) / sizes[2] * 1e6
            print(f"| {case} | {each:.0f} | {ratio:.1f}× | {small:.1f}, {large:.1f} |")
    print("CPU time without start-up.")


if __name__ == "__main__":
    main()
