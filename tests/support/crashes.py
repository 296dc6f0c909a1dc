"""Killing a daemon at random moments under load, for the tests and the long benchmark alike."""

import json
import random
import time
from typing import NamedTuple

from tests.support import arm
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import wait_until


class Tally(NamedTuple):
    frames: int
    unanswered: int
    different: int
    repeats: int


def kill_under_load(folder, method, kills, longest_life, seed=0, config=None):
    """Compare all that a daemon publishes, through `kills` SIGKILLs, with an unbroken replay."""
    config = config or arm.config(f'{{ method = "{method}" }}')
    chance, sent = random.Random(seed), []
    with (
        Mosquitto() as broker,
        Probe(broker.port, "tvopt/+/+/prediction") as probe,
        Daemon(folder, config, broker.url) as daemon,
    ):
        for _ in range(kills):
            daemon.wait_ready()
            dies = time.monotonic() + chance.uniform(0, longest_life)
            while True:
                for frame in arm.frames(chance.randint(1, 30), first=len(sent)):
                    sent.append(frame)
                    last = probe.publish(arm.TOPIC, frame)
                last.wait_for_publish(30)
                if time.monotonic() > dies:
                    break
                time.sleep(chance.uniform(0, 0.008))
            daemon.kill()
            daemon.start()
        sent += arm.frames(1, first=len(sent))
        probe.publish(arm.TOPIC, sent[-1])
        wait_until(
            lambda: probe.messages and json.loads(probe.messages[-1].payload)["t"] == sent[-1]["t"],
            120,
            lambda: daemon.log,
        )
        heard = probe.predictions()
    expected = dict(enumerate(arm.replayed(daemon.config_path, sent)))
    answered = {each["k"] for each in heard}
    return Tally(
        frames=len(sent),
        unanswered=len(set(range(len(sent))) - answered),
        different=sum(each != expected.get(each["k"]) for each in heard),
        repeats=len(heard) - len(answered),
    )
