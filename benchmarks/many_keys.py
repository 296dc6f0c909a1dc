"""Many regression keys under a cap on memory, against a replay with no cap. Linux only.

Rows come round by round, so each key's next row finds it on disk if memory is short.
"""

import argparse
import hashlib
import json
import os
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.support.system import CLI

FEATURES = list("abcdefgh")
CONFIG = f"""
[streams.main]
topic = "in/+"
key = "id"
problem = {{ kind = "regression", target = "y", features = {json.dumps(FEATURES)} }}
"""


def write_rows(path, keys, rows):
    chance = np.random.default_rng(0)
    weights = chance.normal(size=(keys, len(FEATURES)))
    with path.open("w") as file:
        for t in range(rows):
            features = chance.normal(size=weights.shape).round(3)
            targets = (features * weights).sum(axis=1).round(3)
            for key, (x, y) in enumerate(zip(features.tolist(), targets.tolist(), strict=True)):
                row = {"id": key, "t": t, "y": y, **dict(zip(FEATURES, x, strict=True))}
                print(json.dumps(row), file=file)


def replay(folder, cap):
    """The number of answers, and their digest."""

    def limit():
        if cap:
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    command = [*CLI, "replay", folder / "tvopt.toml", folder / "rows.jsonl"]
    digest, answers = hashlib.sha256(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=limit) as process:
        for line in process.stdout:
            digest.update(line)
            answers += 1
        _, status, usage = os.wait4(process.pid, 0)
    print(
        f"{f'capped at {cap / 2**20:,.0f} MB' if cap else 'no cap'}: {answers:,} answers, "
        f"peak {usage.ru_maxrss / 1024:,.0f} MB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"exit code {os.waitstatus_to_exitcode(status)}"
    )
    return answers, digest.digest()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=100_000)
    parser.add_argument("--rows", type=int, default=10, help="of each key")
    parser.add_argument("--cap", type=int, default=2048, help="MB of address space (`ulimit -v`)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tvopt.toml").write_text(CONFIG)
        write_rows(folder / "rows.jsonl", arguments.keys, arguments.rows)
        capped, free = replay(folder, arguments.cap * 2**20), replay(folder, None)
    same = capped == free and capped[0] == arguments.keys * arguments.rows
    print("every row is answered, to the same bits" if same else "the answers differ")
    raise SystemExit(not same)


if __name__ == "__main__":
    main()
