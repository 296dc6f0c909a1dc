"""Workers under steady load, and the faults that they must ride out: for tests and benchmarks."""

import contextlib
import itertools
import json
import math
import signal
import threading
import time
from collections import defaultdict

from tests.support import arm
from tests.support.crashes import Tally
from tests.support.daemon import Daemon
from tests.support.forks import forked_cli
from tests.support.system import wait_until


class Workers(contextlib.ExitStack):
    """`run` processes that share one config file in one folder."""

    def __init__(self, folder, config, broker, nats_url):
        super().__init__()
        self._folder, self.config, self._broker_url = folder, config, broker.url
        self._nats_url = nats_url
        self.running = []

    def start(self, config=None, prelude="", **environment):
        """One more process. With a config of its own, it gets a folder of its own."""
        folder = self._folder / f"other-{time.monotonic_ns()}" if config else self._folder
        environment = {"TVOPT_CLUSTER__URL": self._nats_url} | environment
        return self.enter_context(
            Daemon(folder, config or self.config, self._broker_url, environment, prelude=prelude)
        )

    def add(self, count=1):
        added = [self.start() for _ in range(count)]
        self.running += [each.wait_ready() for each in added]
        return added[0]

    def remove(self, worker, signal_number=signal.SIGKILL):
        self.running.remove(worker)
        return worker.stop(signal_number)

    def shares(self):
        return [int(each.metric("tvopt_cluster_partitions_owned")) for each in self.running]

    def settle(self, partitions=16):
        def even():
            shares = self.shares()
            return sum(shares) == partitions and max(shares) - min(shares) <= 1 and self.bridge()

        wait_until(even, 60, self.logs)

    def bridge(self):
        return next((each for each in self.running if each.metric("tvopt_cluster_bridge")), None)

    def metric(self, name, **labels):
        return sum(each.metric(name, **labels) for each in self.running)

    def logs(self):
        return "\n".join(path.read_text() for path in sorted(self._folder.rglob("daemon-*.log")))


class Load:
    """Sends the arm's frames for several keys, from a thread, and keeps what comes back.

    It pauses while `most_waiting` frames have no answer.
    """

    def __init__(self, probe, keys, rate, most_waiting=math.inf):
        self._most_waiting = most_waiting
        self._probe = probe
        self._pause = keys / rate
        self.keys = [f"a{number}" for number in range(keys)]
        self.rounds = 0
        self._heard = defaultdict(dict)
        self._parsed = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send)

    def _send(self):
        while not self._stop.wait(self._pause):
            if self.rounds * len(self.keys) - len(self._probe.messages) < self._most_waiting:
                self.send(1)

    def send(self, rounds):
        for _ in range(rounds):
            for number, key in enumerate(self.keys):
                self._probe.publish(f"plant/{key}/frame", self._frame(number, self.rounds))
            self.rounds += 1

    @staticmethod
    def _frame(number, k):
        """Each key has numbers of its own, so that a mix-up of states shows."""
        frame = arm.frames(1, first=k)[0]
        return frame | {"b": [value + number for value in frame["b"]]}

    def answered(self):
        """The rounds that every key has answered."""
        for message in self._probe.messages[self._parsed :]:
            prediction = json.loads(message.payload)
            self._heard[prediction["key"]].setdefault(prediction["k"], message.timestamp)
            self._parsed += 1
        return min(max(self._heard[key], default=-1) for key in self.keys) + 1

    def catch_up(self, what=None, timeout=90):
        """Seconds until every key has answered the next round that is sent."""
        started, wanted = time.monotonic(), self.rounds + self._thread.is_alive()
        wait_until(lambda: self.answered() >= wanted, timeout, what)
        return time.monotonic() - started

    def tally(self, config_path):
        """Compare all that was heard with an unbroken replay."""
        lines = (
            json.dumps({"topic": f"plant/{key}/frame", "payload": json.dumps(self._frame(n, k))})
            for k, (n, key) in itertools.product(range(self.rounds), enumerate(self.keys))
        )
        result = forked_cli("replay", config_path, "-", input="\n".join(lines))
        assert result.returncode == 0, result.stderr
        replayed = map(json.loads, result.stdout.splitlines())
        expected = {(each["key"], each["k"]): each for each in replayed}
        assert len(expected) == self.rounds * len(self.keys)
        heard = self._probe.predictions()
        answered = {(each["key"], each["k"]) for each in heard}
        return Tally(
            frames=len(expected),
            unanswered=len(expected.keys() - answered),
            different=sum(each != expected.get((each["key"], each["k"])) for each in heard),
            repeats=len(heard) - len(answered),
        )

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()


def kill(workers, load, worker):
    """Each fault returns the seconds until every key was answered again."""
    workers.remove(worker)
    return load.catch_up(workers.logs)


def terminate(workers, load, worker):
    workers.running.remove(worker)
    worker.process.terminate()
    time.sleep(0.05)
    seconds = load.catch_up(workers.logs)
    assert worker.process.wait(30) == 0, worker.log
    return seconds


def freeze(workers, load, worker):
    """It thaws once the others have taken over."""
    worker.process.send_signal(signal.SIGSTOP)
    try:
        seconds = load.catch_up(workers.logs)
    finally:
        worker.process.send_signal(signal.SIGCONT)
    return seconds


def kill_leader(workers, load, servers, kind):
    leader = servers.leader_of(f"tvopt_{kind}_arm")
    servers.kill(leader)
    seconds = load.catch_up(workers.logs)
    servers.start(leader)
    return seconds
