"""Two workers against one on a compute-heavy stream, and a message's cost over a single node.

Every contender runs throughout, on a topic of its own, and they take turns under load.
"""

import argparse
import contextlib
import itertools
import os
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.support import fleet
from benchmarks.support.load import Load
from tests.support.cluster import Workers
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.nats import Nats

HEAVY = '{ method = "foa-min", beta = 0.001, zeta = 8, steps = 1500 }'
HEAVY_KEYS, MANY_KEYS = 256, 10_000


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Rig(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self.broker = self.enter_context(Mosquitto())
        self.nats = self.enter_context(Nats())
        self.load = self.enter_context(Load(self.broker.port, fleet.PREDICTIONS))
        self.daemons, self._sources = {}, {}

    def add(self, name, workers, tracker, keys):
        """No workers is a single node. The one with the bridge comes first."""
        self._sources[name] = fleet.messages(name, keys)
        if not workers:
            node = Daemon(self._folder / name, fleet.config(name, tracker), self.broker.url)
            self.daemons[name] = [self.enter_context(node).wait_ready()]
            return
        config = fleet.config(name, tracker, "[cluster]", f'name = "{name}"')
        cluster = Workers(self._folder / name, config, self.broker, self.nats.url)
        self.enter_context(cluster).add(workers)
        cluster.settle()
        bridge = cluster.bridge()
        self.daemons[name] = sorted(cluster.running, key=lambda each: each is not bridge)

    def take(self, name, count):
        return list(itertools.islice(self._sources[name], count))

    def flood(self, name, count):
        """Messages a second; then µs of CPU a message in the broker, NATS and each daemon."""
        processes = [self.broker.process, self.nats.processes[0]]
        processes += [each.process for each in self.daemons[name]]
        messages = self.take(name, count)
        before = np.array([cpu_seconds(each) for each in processes])
        seconds = self.load.flood(messages, window=2000)
        spent = np.array([cpu_seconds(each) for each in processes]) - before
        return [count / seconds, *(1e6 * spent / count)]

    def medians(self, count, repeats):
        runs = {name: [] for name in self.daemons}
        for _, name in itertools.product(range(repeats + 1), runs):
            runs[name].append(self.flood(name, count))
        return {name: np.median(each[1:], axis=0) for name, each in runs.items()}


def scaling(rig, arguments):
    rig.add("one", 1, HEAVY, HEAVY_KEYS)
    rig.add("two", 2, HEAVY, HEAVY_KEYS)
    rates = {name: each[0] for name, each in rig.medians(4 * HEAVY_KEYS, arguments.repeats).items()}
    print(
        f"Compute-heavy stream, {HEAVY_KEYS} keys: one worker {rates['one']:.0f}/s, two "
        f"{rates['two']:.0f}/s: {rates['two'] / rates['one']:.2f}x"
    )


def cost(rig, arguments):
    for name, workers in (("node", 0), ("one", 1), ("two", 2)):
        rig.add(name, workers, fleet.GIVEN, MANY_KEYS)
    empty = fleet.resident_bytes(rig.daemons["one"][0].process)
    node, one, two = rig.medians(arguments.messages, arguments.repeats).values()
    memory = fleet.resident_bytes(rig.daemons["one"][0].process) - empty
    state = rig.nats.info("one_state_one")["state"]["bytes"]
    latencies = {"node": [], "one": []}
    for _, name in itertools.product(range(arguments.repeats), latencies):
        latencies[name].append(1e3 * median(rig.load.paced(rig.take(name, 200), fleet.PERIOD)))
    print(
        f"\nFOA-Min at d = 10, {MANY_KEYS:,} keys; CPU is a message's",
        f"  single node  {node[0]:,.0f}/s, CPU {node[3]:.0f} µs, "
        f"p50 at 100 Hz {median(latencies['node']):.2f} ms",
        f"  one worker   {one[0]:,.0f}/s, CPU {one[3]:.0f} µs and {one[2]:.0f} µs in NATS, "
        f"p50 at 100 Hz {median(latencies['one']):.2f} ms",
        f"  the cluster adds {one[3] + one[2] - node[3]:.0f} µs, "
        f"for {(one[3] + one[2]) / node[3]:.1f}x the CPU",
        f"  two workers  {two[0]:,.0f}/s; CPU of the bridge {two[3] - two[4]:.0f} µs, of the "
        f"owner {2 * two[4]:.0f} µs, of NATS {two[2]:.0f} µs, of Mosquitto {two[1]:.0f} µs",
        f"  a key takes {memory / MANY_KEYS / 1000:.1f} kB in a worker, "
        f"and {state / MANY_KEYS / 1000:.1f} kB in JetStream",
        sep="\n",
    )


def main():
    parts = {"scaling": scaling, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--messages", type=int, default=50_000, help="in each flood")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            parts[name](rig, arguments)


if __name__ == "__main__":
    main()
