"""How long the rest of a real daemon waits while one stream compiles or solves for minutes.

Each case gives the longest wait for the page, for `/readyz` and for another stream's answer. Then
come a reload, the share of a core that the old work still takes, and a SIGTERM in the new work.
"""

import argparse
import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.page_cost import cpu_seconds
from benchmarks.scrape import Timer
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import wait_until

COMPILING = 4
"""Seconds before each signal. A solve has until `/readyz` names its frame."""
QUICK = """
[streams.fleet]
topic = "fleet/+"
problem = { kind = "least_squares", A = [[1], [1], [1], [1], [1], [1], [1], [1], [1], [1]] }
tracker = { method = "gd" }
"""
SLOW = """
[streams.slow]
topic = "slow/+"
[streams.slow.problem]
kind = "model"
"""
# Each variable is tied to distant ones, so the factors of these few entries are nearly dense.
TIES = " + ".join(f"roll(x, {step})" for step in (0, 1, 17, 131, 523, 1201))
LATTICE = f"""variables.x = {{ size = 6000, lower = -1, upper = 1 }}
minimize = "sumsq(x - b * sin(arange(6000))) + %s"
subject_to.ties = "{TIES} <= 0.1"
"""
WEIGHTS = np.random.default_rng(0).integers(100, size=(6, 60))
CASES = {
    "HiGHS": f"""variables.x = {{ size = 60, lower = 0, upper = 1, integer = true }}
constants = {{ A = {WEIGHTS.tolist()}, half = {(WEIGHTS.sum(1) // 2).tolist()} }}
minimize = "sum(abs(A @ x - half - b))"
max_iterations = 100_000_000
""",
    "PIQP": LATTICE % "0",
    "Clarabel": LATTICE % "norm(x[:9] - b)",
    "IPOPT": LATTICE % "sum(cos(30 * x))",
    "compilation": """variables.x = { size = 2500, lower = -1, upper = 1 }
minimize = "sumsq(sin(cumsum(sin(cumsum(x * roll(x, 1))))) - b)"
""",
}


def share_of_a_core(daemon, seconds=2):
    """With its child processes."""
    pid = daemon.process.pid
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    family = [pid, *(int(child) for each in lists for child in each.read_text().split())]
    before = sum(map(cpu_seconds, family))
    time.sleep(seconds)
    return (sum(map(cpu_seconds, family)) - before) / seconds


def longest_waits(daemon, timer, until):
    faults = [""]
    asks = {
        "/readyz": lambda: faults.append(daemon.get("/readyz")[1]),
        "page": lambda: daemon.get("/page/data"),
        "other stream": lambda: timer.latencies(iter([False, True]).__next__),
    }
    longest = dict.fromkeys(asks, 0.0)
    while not until(faults[-1]):
        time.sleep(0.01)
        for name, ask in asks.items():
            began = time.monotonic()
            ask()
            longest[name] = max(longest[name], time.monotonic() - began)
    return longest


def measure(case):
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto() as broker,
        Daemon(Path(folder), QUICK, broker.url) as daemon,
        Probe(broker.port, "tvopt/fleet/+/prediction") as probe,
    ):

        def reload(config):
            daemon.config_path.write_text(config)
            daemon.process.send_signal(signal.SIGHUP)

        def work():
            reload(QUICK + SLOW + CASES[case])
            end = time.monotonic() + COMPILING
            if case == "compilation":
                return longest_waits(daemon, timer, lambda _: time.monotonic() > end)
            return longest_waits(daemon, timer, lambda faults: "has taken" in faults)

        daemon.wait_ready()
        probe.publish("slow/a", {"b": 3}, retain=True)
        timer = Timer(probe)
        waits = work()
        assert '"error"' not in daemon.log and "rejected" not in daemon.log, daemon.log
        yield from (f"{name} {1000 * wait:.0f} ms" for name, wait in waits.items())

        began = time.monotonic()
        reload(QUICK)
        wait_until(lambda: '"slow"' not in daemon.get("/page/data")[1])
        yield f"reload {time.monotonic() - began:.1f} s"
        yield f"then {share_of_a_core(daemon):.0%} of a core"

        work()
        began = time.monotonic()
        yield f"exit {daemon.stop()} after {time.monotonic() - began:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES], help=", ".join(CASES))
    for name in parser.parse_args().cases:
        print(f"{name}: {', '.join(measure(name))}", flush=True)
