"""The daemon's rate, latency and memory through Mosquitto, against echoes on MQTT libraries.

Durability and metrics are on. Every contender runs throughout, on a topic of its own, and they
take turns under load.
"""

import argparse
import contextlib
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.support import fleet
from benchmarks.support.load import Load
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto

YOUNG_TICKS = 15
ECHOES = ("paho", "aiomqtt")
DAEMONS = {
    "given": (fleet.GIVEN, 1),
    "keys-10000": (fleet.GIVEN, 10_000),
    "keys-1000": (fleet.GIVEN, 1000),
    "tuned": ("{}", 1),
    "tuned-10000": ("{}", 10_000),
}


@contextlib.contextmanager
def echo(library, port):
    command = [sys.executable, "-m", "benchmarks.support.echo", library, str(port), f"{library}/+"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        try:
            yield
        finally:
            process.kill()


def measure(stack, folder, arguments):
    broker = stack.enter_context(Mosquitto())
    load = stack.enter_context(Load(broker.port, fleet.PREDICTIONS))
    sources, daemons = {}, {}
    for name in ECHOES:
        stack.enter_context(echo(name, broker.port))
        sources[name] = fleet.messages(name)
    for name, (tracker, keys) in DAEMONS.items():
        daemon = Daemon(folder / name, fleet.config(name, tracker), broker.url)
        daemons[name] = stack.enter_context(daemon).wait_ready()
        sources[name] = fleet.messages(name, keys)

    def take(name, count):
        return list(itertools.islice(sources[name], count))

    for name in ECHOES:
        load.flood(take(name, 2000))
    young = {}
    for name, (_, keys) in DAEMONS.items():
        count = max(YOUNG_TICKS * keys, 30_000)
        young[name] = count / load.flood(take(name, count))
    rates = {name: [] for name in sources}
    for _, name in itertools.product(range(arguments.repeats), sources):
        count = arguments.messages // (10 if name == "aiomqtt" else 1)
        rates[name].append(count / load.flood(take(name, count)))
    memory = {name: fleet.resident_bytes(daemon.process) for name, daemon in daemons.items()}

    quantiles = {name: [] for name in ("paho", "given", "tuned")}
    for name in DAEMONS.keys() - quantiles.keys():
        daemons[name].kill()
    for _, name in itertools.product(range(arguments.repeats), quantiles):
        latencies = load.paced(take(name, arguments.paced), fleet.PERIOD)
        quantiles[name].append(np.percentile(latencies, [50, 99]))
    return (
        {name: np.array(each) for name, each in rates.items()},
        young,
        {name: np.median(each, axis=0) * 1e3 for name, each in quantiles.items()},
        memory,
    )


def report(rate, young, latency, memory):
    def over(name, baseline):
        """Within each repeat, since the machine's own speed drifts from one to the next."""
        return median(rate[name] / rate[baseline])

    print(f"paho echo {median(rate['paho']):,.0f}/s, aiomqtt echo {median(rate['aiomqtt']):,.0f}/s")
    print(f"paho echo at 100 Hz: p50 {latency['paho'][0]:.2f} ms, p99 {latency['paho'][1]:.2f} ms")
    for name, many in (("given", "keys-10000"), ("tuned", "tuned-10000")):
        p50, p99 = latency[name]
        slower = latency[name] / latency["paho"]
        print(
            f"\nFOA-Min, beta and zeta {name}: {median(rate[name]):,.0f}/s",
            f"  {over(name, 'paho'):.2f}x paho",
            f"  {over(name, 'aiomqtt'):.2f}x aiomqtt",
            f"  p50 {p50:.2f} ms, {slower[0]:.2f}x paho",
            f"  p99 {p99:.2f} ms, {slower[1]:.2f}x paho",
            f"  10,000 keys: {over(many, name):.2f}x the rate of one",
            f"    in their first {YOUNG_TICKS} ticks: {young[many] / median(rate[name]):.2f}x",
            f"  {(memory[many] - memory[name]) / 10_000 / 1000:.1f} kB a key",
            sep="\n",
        )
    scaling = 10 * over("keys-1000", "keys-10000")
    print(f"\nA round of 10,000 keys takes {scaling:.1f}x a round of 1,000")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--messages", type=int, default=20_000, help="in each flood")
    parser.add_argument("--paced", type=int, default=300, help="messages in each spell at 100 Hz")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        report(*measure(stack, Path(folder), arguments))


if __name__ == "__main__":
    main()
