"""Workers and NATS servers fail in turn under load, against an unbroken replay of the frames."""

import argparse
import random
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

from tests.support import arm
from tests.support import cluster as faults
from tests.support.cluster import Load, Workers
from tests.support.mosquitto import Mosquitto
from tests.support.nats import Nats
from tests.support.probe import Probe


def run(workers, servers, load, arguments):
    """For each fault, the seconds until every key was answered again."""
    chance, pauses = random.Random(arguments.seed), defaultdict(list)

    def other():
        bridge = workers.bridge()
        return chance.choice([each for each in workers.running if each is not bridge])

    scenes = {
        "kill -9 the bridge's holder": lambda: faults.kill(workers, load, workers.bridge()),
        "kill -9 another worker": lambda: faults.kill(workers, load, other()),
        "freeze the bridge's holder": lambda: faults.freeze(workers, load, workers.bridge()),
        "freeze another worker": lambda: faults.freeze(workers, load, other()),
        "SIGTERM the bridge's holder": lambda: faults.terminate(workers, load, workers.bridge()),
        "kill -9 the log's leader": lambda: faults.kill_leader(workers, load, servers, "log"),
        "kill -9 the state's leader": lambda: faults.kill_leader(workers, load, servers, "state"),
    }
    for _ in range(arguments.rounds):
        for name, scene in scenes.items():
            if len(workers.running) < 3:
                workers.add()
            workers.settle()
            load.catch_up(workers.logs)
            time.sleep(chance.uniform(0.5, 2))
            pauses[name].append(scene())
            if "leader" in name:
                servers.wait_whole("tvopt_log_arm", "tvopt_state_arm")
    return pauses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of every fault")
    parser.add_argument("--rate", type=int, default=400, help="frames a second")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto() as broker,
        Nats(count=3) as servers,
        Probe(broker.port, "tvopt/+/+/prediction") as probe,
        Workers(Path(folder), arm.config('{ method = "auto" }'), broker, servers.url) as workers,
    ):
        workers.add(3)
        with Load(probe, keys=40, rate=arguments.rate) as load:
            pauses = run(workers, servers, load, arguments)
        load.catch_up(workers.logs)
        tally = load.tally(workers.running[0].config_path)
        crashes = workers.logs().count("Traceback")
    for name, seconds in pauses.items():
        print(f"{name:<28} median {median(seconds):.1f} s, longest {max(seconds):.1f} s")
    print(
        f"{tally.frames:,} frames, {tally.unanswered} unanswered, {tally.different} different, "
        f"{tally.repeats:,} answered twice; {crashes} tracebacks"
    )
    raise SystemExit(1 if tally.unanswered or tally.different or crashes else 0)


if __name__ == "__main__":
    main()
