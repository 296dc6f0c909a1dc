"""A million messages through Mosquitto, 5% of them bad, from keys that come and never return.

Every message must end as one counted outcome, and memory must be flat after warm-up.
"""

import argparse
import itertools
import random
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.support import fleet
from benchmarks.support.load import Load
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.system import wait_until

BAD = (b"{broken", b"", b'{"t": 1e3}', b'{"b": [1, 2]}', b'{"b": [NaN]}', b"[" * 100 + b"]" * 100)
LIVE_KEYS, FRAMES_A_KEY = 500, 20
PARTS = 20
FLAT = 1.05
OUTCOMES = ("answered", "held", "rejected")


def churning(chance):
    frames = [fleet.payload(k) for k in range(FRAMES_A_KEY)]
    for generation in itertools.count():
        for frame, key in itertools.product(frames, range(LIVE_KEYS)):
            topic = f"soak/{generation}-{key}".encode()
            yield (
                (topic, chance.choice(BAD), False)
                if chance.random() < 0.05
                else (topic, frame, True)
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    size = parser.parse_args().messages // PARTS
    source, memory, good = churning(random.Random(0)), [], 0
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto() as broker,
        Load(broker.port, fleet.PREDICTIONS) as load,
        Daemon(Path(folder), fleet.config("soak", "{}", "idle_after = 1"), broker.url) as daemon,
    ):
        daemon.wait_ready()
        for part in range(1, PARTS + 1):
            messages = list(itertools.islice(source, size))
            good += sum(is_good for *_, is_good in messages)
            load.flood(messages)
            keys = daemon.metric("tvopt_keys")
            memory.append(fleet.resident_bytes(daemon.process) / 1e6)
            print(f"{part * size:>9,} messages  {memory[-1]:6.1f} MB  {keys:6,.0f} keys in memory")
        sent = PARTS * size
        wait_until(lambda: daemon.metric("tvopt_messages_received_total") >= sent)
        received = daemon.metric("tvopt_messages_received_total")
        counted = {name: daemon.metric(f"tvopt_messages_{name}_total") for name in OUTCOMES}
    quarter = PARTS // 4
    growth = median(memory[-quarter:]) / median(memory[quarter : 2 * quarter])
    outcomes = " + ".join(f"{count:,.0f} {name}" for name, count in counted.items())
    print(f"sent {sent:,}, of them {good:,} good; received {received:,.0f} = {outcomes}")
    print(f"memory, last quarter over second quarter: {growth:.3f} (flat: at most {FLAT})")
    balanced = sent == received == sum(counted.values()) and counted["answered"] == good
    raise SystemExit(0 if balanced and growth <= FLAT else 1)


if __name__ == "__main__":
    main()
