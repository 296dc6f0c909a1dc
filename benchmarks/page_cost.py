"""The processor time that an open live page takes from the daemon's answers, with 10,000 keys."""

import argparse
import ctypes
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.scrape import CONFIG, DIMENSION, fill
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import CLI

ROUNDS, SPELL = 3, 10
"""A spell holds one sweep for idle keys. The median of the rounds leaves out a checkpoint."""
PATHS = {"closed": None, "open": "/page/data", "searching": "/page/data?find=none"}


def cpu_seconds(pid):
    clock = ctypes.c_int()
    ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock))
    return time.clock_gettime(clock.value)


def shares_of_a_core(daemons, path):
    """All daemons at once, so that they meet the same load of the machine."""

    def share(daemon):
        before, began = cpu_seconds(daemon.process.pid), time.monotonic()
        while time.monotonic() < began + SPELL:
            # As the page does: it polls a key twice a second, and the fleet once.
            shows_key = path and '"key":null' not in daemon.get(path)[1][-20:]
            time.sleep(0.5 if shows_key else 1)
        return (cpu_seconds(daemon.process.pid) - before) / (time.monotonic() - began)

    with ThreadPoolExecutor() as pool:
        return list(pool.map(share, daemons))


@contextmanager
def filled_daemon(command):
    config = CONFIG.format(series=1000, A=np.eye(DIMENSION).tolist())
    config = config.replace("period = 1", "period = 600")  # so that no key falls silent
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto() as broker,
        Daemon(Path(folder), config, broker.url, command=command) as daemon,
        Probe(broker.port, "none") as probe,
    ):
        fill(daemon.wait_ready(), probe, 10_000)
        for t in range(1, 600):
            probe.publish("fleet/unit-0", {"t": t, "b": [t / 7] * DIMENSION})
        yield daemon


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PROGRAM", help="another install's tvopt-stream")
    other = parser.parse_args().against
    commands = [CLI, *([[other]] if other else [])]
    with ExitStack() as stack:
        daemons = [stack.enter_context(filled_daemon(command)) for command in commands]
        rounds = [[shares_of_a_core(daemons, it) for it in PATHS.values()] for _ in range(ROUNDS)]
    for command, medians in zip(commands, np.median(rounds, axis=0).T, strict=True):
        shares = (f"{state} {share:.2%}" for state, share in zip(PATHS, medians, strict=True))
        print(f"{command[0]}: {', '.join(shares)} of a core")
