"""The speed of the default settings, each figure beside a baseline from the same run.

python -m benchmarks.speed [--release CHECKOUT]

With a checkout of a release, it also checks that no `replay` of an example has become slower.
"""

import argparse
import contextlib
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks import regression_speed
from benchmarks.daemon_speed import YOUNG_TICKS, echo
from benchmarks.support import fleet
from benchmarks.support.load import Load
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message

HERE = Path(__file__).parents[1].resolve()
TRACKERS = {"default": "{}", "auto": '{ method = "auto" }'}
FLOOD, KEYS = 10_000, 10_000
JOINED_MESSAGES = 4000
REPLAYED = {
    "batteries": 10_000,
    "least-squares": 20_000,
    "tag": 6000,
    "calibration": 15_000,
    "boiler": 8000,
    "recommender": 1000,
    "spectrum": 2000,
    "load-sharing": 2000,
    "home-battery": 600,
    "pump": 600,
    "arm": 600,
}
TURN = 0.05
"""Seconds for which one replay runs while the other is stopped."""


def row(case, unit, baseline, pairs):
    """`pairs` are (ours, theirs), each from one repeat: the machine's speed drifts between them."""
    ours, theirs = (median(side) for side in zip(*pairs, strict=True))
    ratios = sorted(mine / other for mine, other in pairs)
    spread = f" ({ratios[0]:.2f} to {ratios[-1]:.2f})" * (len(ratios) > 1)
    figures = f"{ours:,.0f} {unit} | {baseline}: {theirs:,.0f} | {median(ratios):.2f}×{spread}"
    print(f"| {case} | {figures} |", flush=True)


def rate(load, messages, count):
    return count / load.flood(list(itertools.islice(messages, count)))


@contextlib.contextmanager
def broker_and_load():
    with Mosquitto() as broker, Load(broker.port, fleet.PREDICTIONS) as load:
        yield broker, load


@contextlib.contextmanager
def daemon(folder, broker, name, tracker):
    with Daemon(folder / name, fleet.config(name, tracker), broker.url) as running:
        yield running.wait_ready()


def daemon_rows(folder, arguments):
    with broker_and_load() as (broker, load), contextlib.ExitStack() as stack:
        stack.enter_context(echo("socket", broker.port))
        for name, tracker in TRACKERS.items():
            stack.enter_context(daemon(folder, broker, name, tracker))
        sources = {name: fleet.messages(name) for name in ("socket", *TRACKERS)}
        _, *rounds = (
            {name: rate(load, source, FLOOD) for name, source in sources.items()}
            for _ in range(1 + 3 * arguments.repeats)
        )
    for name, label in zip(TRACKERS, ("default tracker", "`auto`"), strict=True):
        pairs = [(rates[name], rates["socket"]) for rates in rounds]
        row(f"Daemon, {label}, d = 10", "frames/s", "raw-socket echo", pairs)


def young_key_rows(folder, arguments):
    """The rate of one key is taken just before and just after that of the new keys."""
    pairs = []
    with broker_and_load() as (broker, load), daemon(folder, broker, "one", "{}"):
        one = fleet.messages("one")
        rate(load, one, FLOOD)
        for name in (f"many{repeat}" for repeat in range(max(arguments.repeats - 1, 1))):
            with daemon(folder, broker, name, "{}"):
                before = rate(load, one, 2 * FLOOD)
                many = rate(load, fleet.messages(name, KEYS), YOUNG_TICKS * KEYS)
            pairs.append((many, 2 / (1 / before + 1 / rate(load, one, 2 * FLOOD))))
    row(f"{KEYS:,} keys in their first {YOUNG_TICKS} ticks", "frames/s", "one key", pairs)


def python_in(checkout, *words):
    """The options of a subprocess that runs Python on a checkout."""
    path = os.pathsep.join([str(checkout), str(checkout / "simulators")])
    variables = {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": ""}
    environment = os.environ | variables | {"TVOPT_KERNELS": "numpy"}  # as a plain install
    return {"args": [sys.executable, *map(str, words)], "env": environment, "cwd": checkout}


def run_in(checkout, *words, **options):
    done = subprocess.run(**python_in(checkout, *words), capture_output=True, **options)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    return done.stdout


def seconds_in_turns(folder, checkouts, *words):
    """The CPU time of a command in each checkout.

    Only the one that has written the fewest lines runs, so all meet the same speeds of the machine.
    """
    lines, seconds = dict.fromkeys(checkouts, 0), {}
    with contextlib.ExitStack() as stack:
        runs, outputs = {}, {}
        for number, checkout in enumerate(checkouts):
            path = folder / f"output{number}"
            with path.open("wb") as output:
                options = python_in(checkout, *words)
                runs[checkout] = subprocess.Popen(
                    **options, stdout=output, stderr=subprocess.DEVNULL
                )
            runs[checkout].send_signal(signal.SIGSTOP)
            stack.callback(runs[checkout].kill)
            outputs[checkout] = stack.enter_context(path.open("rb"))
        while lines:
            checkout, before = min(lines, key=lines.get), sum(os.times()[2:4])
            runs[checkout].send_signal(signal.SIGCONT)
            time.sleep(TURN)
            runs[checkout].send_signal(signal.SIGSTOP)
            lines[checkout] += outputs[checkout].read().count(b"\n")
            if (status := runs[checkout].poll()) is not None:
                if status:
                    raise SystemExit(f"failed in {checkout}: {runs[checkout].args}")
                seconds[checkout] = sum(os.times()[2:4]) - before
                del lines[checkout]
    return [seconds[checkout] for checkout in checkouts]


def replay_rows(folder, arguments):
    """The release's configs and simulators. A file of one row measures the start-up."""
    release, whole, start = arguments.release, folder / "whole.jsonl", folder / "start.jsonl"
    for name, count in REPLAYED.items() if release else ():
        frames = run_in(release, "-m", "tvopt_stream", "simulate", name, "--count", count)
        whole.write_bytes(frames)
        start.write_bytes(frames.partition(b"\n")[0])
        replay = "-m", "tvopt_stream", "replay", release / "examples" / f"{name}.toml"
        answers = [run_in(each, *replay, whole).count(b"\n") for each in (HERE, release)]
        if answers[0] != answers[1]:
            raise SystemExit(f"rows of {name} were skipped")
        pairs = []
        for _ in range(arguments.repeats):
            times = (
                seconds_in_turns(folder, (HERE, release), *replay, it) for it in (whole, start)
            )
            pairs.append([(count - 1) / (busy - idle) for busy, idle in zip(*times, strict=True)])
        row(f"`replay` of the {name} example", "rows/s", "the release", pairs)


def soft_sensor_rows(folder, arguments):
    features, targets = regression_speed.plants()
    repeats, _ = regression_speed.measure(features, targets["linear"].tolist())
    scale = 1e6 / regression_speed.ROWS
    pairs = [(each["estimate and learn"] * scale, each["river"] * scale) for each in repeats]
    row("Soft sensor, 8 features, a linear plant: estimate and learn", "µs", "river", pairs)


def topic_rows(folder, arguments):
    """One stream that joins many topics, in CPU time with its start-up."""

    def seconds(topics):
        names = [f"f{number}" for number in range(topics)]
        problem = {"kind": "least_squares", "b": names, "A": [[1.0]] * topics}
        stream = {"topic": {n: f"p/+/{n}" for n in names}, "join": {"trigger": "burst"}}
        started = time.process_time()
        config = parse_config({"streams": {"s": {**stream, "problem": problem}}})
        engine = StreamEngine("s", config.streams["s"], config.limits)
        for k in range(JOINED_MESSAGES):
            at = 60 * (k // topics) + 1e-4 * (k % topics)
            engine.handle(Message(f"p/a/f{k % topics}", b"%d" % k, at))
        assert engine.stats.ticks == JOINED_MESSAGES // topics
        return 1000 * (time.process_time() - started)

    seconds(100)  # imports
    pairs = [(seconds(1000), seconds(100)) for _ in range(arguments.repeats)]
    row(f"{JOINED_MESSAGES:,} messages on 1,000 joined topics", "ms", "100 topics", pairs)


PARTS = {
    "daemon": daemon_rows,
    "replay": replay_rows,
    "sensor": soft_sensor_rows,
    "keys": young_key_rows,
    "topics": topic_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout of a release")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=PARTS, action="append", help="default: all")
    arguments = parser.parse_args()
    arguments.release = arguments.release and arguments.release.resolve()
    if arguments.release and not (arguments.release / "tvopt_stream").is_dir():
        parser.error(f"{arguments.release} is not a checkout")
    print("| Case | Measured | Baseline | Ratio (range of the repeats) |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments.only or PARTS:
            PARTS[part](Path(folder), arguments)


if __name__ == "__main__":
    main()
