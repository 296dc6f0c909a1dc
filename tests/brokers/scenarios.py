"""What the daemon does on one broker. Each scenario yields rows of the manual's table.

What must hold on every broker is asserted. What differs between brokers is a row's value.
"""

import json
import random
import threading
import time

from tests.support import arm
from tests.support.daemon import Daemon
from tests.support.forks import forked_cli
from tests.support.probe import Probe
from tests.support.system import wait_until

YES, NO = "yes", "no"
COUNTED, NEEDLESS = "losses are counted", "not needed"


class Bench:
    """One broker, with a client that stands for the devices and hears every prediction."""

    def __init__(self, server, protocol, folder, cleanup):
        self.server, self._folder, self._cleanup = server, folder, cleanup
        self._mqtt = {"TVOPT_MQTT__PROTOCOL": protocol}
        self.probe = cleanup.enter_context(Probe(server.port, "tvopt/#", client_id="probe"))

    def daemon(self, name, config, **environment):
        daemon = Daemon(self._folder / name, config, self.server.url, self._mqtt | environment)
        return self._cleanup.enter_context(daemon)

    def check(self, daemon):
        environment = {"TVOPT_MQTT__URL": self.server.url} | self._mqtt
        return forked_cli("check", daemon.config_path, "--connect", env=environment)

    def heard(self, topic):
        return [each.payload for each in list(self.probe.messages) if each.topic == topic]

    def answers(self, stream, key="a1"):
        return [json.loads(each) for each in self.heard(f"tvopt/{stream}/{key}/prediction")]

    def send(self, stream, frames, **options):
        for frame in frames:
            self.probe.publish(f"{stream}/a1", frame, **options).wait_for_publish(30)

    def wait_answered(self, daemon, stream, sent, key="a1"):
        wait_until(
            lambda: sent[-1]["t"] in (each["t"] for each in self.answers(stream, key)),
            what=lambda: f"{stream}: {len(self.answers(stream, key))} answers\n{daemon.log}",
        )
        return self.answers(stream, key)


def stream(name, *lines, topic=None):
    config = arm.config(arm.FIXED, *lines, topic=topic or f"{name}/+")
    return config.replace("streams.arm", f"streams.{name}")


def restarts(bench):
    names, sent = ("plain", "retaining", "twice"), arm.frames(206)
    bench.send("early", sent[:1], retain=True)
    daemon = bench.daemon("restarts", "".join(map(stream, (*names, "early")))).wait_ready()

    def send(frames):
        bench.send("plain", frames)
        bench.send("retaining", frames, retain=True)
        bench.send("twice", frames, qos=2 if bench.server.takes_qos_2 else 1)

    send(sent[:5])
    for name in names:
        assert [each["k"] for each in bench.wait_answered(daemon, name, sent[:5])] == [*range(5)]
    yield "Every frame is answered, in order", YES
    assert daemon.stop() == 0
    send(sent[5:205])
    daemon.start().wait_ready()
    for name in names:
        bench.wait_answered(daemon, name, sent[:205])
    time.sleep(0.6)  # the filters are renewed by now, and the retained copies have come
    send(sent[205:])
    for name in names:
        arm.assert_by_formula(bench.wait_answered(daemon, name, sent), sent)
    yield "Frames sent while the daemon is stopped are answered, retained ones too", YES
    assert len(bench.answers("early")) <= 1
    yield (
        "A frame retained before the first start is used, once",
        (NO, YES)[len(bench.answers("early"))],
    )

    before = len(bench.probe.messages)
    checked = bench.check(daemon)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert all(each.topic.endswith("/check") for each in bench.probe.messages[before:])
    assert daemon.metric("tvopt_mqtt_reconnects_total") == 0
    warnings = [each for each in daemon.events() if each["level"] == "warning"]
    assert [each for each in warnings if each.get("health") != "silent"] == []  # it is, by now

    daemon.kill()
    wait_until(lambda: bench.heard("tvopt/plain/status") == [b"online", b"offline"] * 2)
    yield "The status turns `offline` after a crash", YES


def kills(bench):
    yield "`kill -9` while frames keep coming loses none", _kills(bench, "killed", 0)


def kills_with_a_window(bench):
    window = bench.server.reorder_window
    yield "The same with `reorder_window`", _kills(bench, "sorted", window) if window else NEEDLESS


def _kills(bench, name, window):
    """Frames keep coming while the daemon is away and while it reconnects."""
    daemon = bench.daemon(name, stream(name), TVOPT_MQTT__REORDER_WINDOW=str(window)).wait_ready()
    sent, stop, chance = [], threading.Event(), random.Random(0)

    def send():
        while not stop.wait(0.005):
            sent.extend(arm.frames(1, first=len(sent)))
            bench.send(name, sent[-1:])

    sender = threading.Thread(target=send)
    sender.start()
    try:
        for pause in (0, 0, window):  # the second kill comes while frames are held
            time.sleep(pause + chance.uniform(0.1, 0.4))
            daemon.kill()
            daemon.start().wait_ready()
        time.sleep(0.3)  # so that the last frame is not one that races with the connection
    finally:
        stop.set()
        sender.join()
    ticks = {(each["k"], each["t"]) for each in bench.wait_answered(daemon, name, sent)}
    if whole := ticks == {(k, frame["t"]) for k, frame in enumerate(sent)}:
        arm.assert_by_formula(bench.answers(name), sent)
    # A lone frame that is far ahead of the queue passes for a stray stamp, and none is lost.
    elif {t for _, t in ticks} != {frame["t"] for frame in sent}:
        daemon.wait_logged("it is lost")  # counters start anew with the process, but not the log
    daemon.kill()
    return YES if whole else COUNTED


def set_points(bench):
    """Frames 3 to 302 wait too long at the broker. Their stamps say nothing of their age."""
    point = 'publish = { "tvopt/set" = { value = "k", max_age = 1.5 } }'
    daemon, sent = bench.daemon("drives", stream("drives", point)).wait_ready(), arm.frames(304)

    def driven():
        return set(map(int, bench.heard("tvopt/set")))

    bench.send("drives", sent[:3])
    wait_until(lambda: driven() == {0, 1, 2}, what=lambda: daemon.log)
    assert daemon.stop() == 0
    bench.probe.publish_all("drives/a1", sent[3:303])
    time.sleep(1.5)
    bench.wait_answered(daemon.start(), "drives", sent[:303])
    time.sleep(0.7)  # for an echo
    bench.send("drives", sent[303:])
    wait_until(lambda: 303 in driven(), what=lambda: daemon.log)
    daemon.kill()
    yield "A backlog drives no device", YES if driven() == {0, 1, 2, 303} else NO


def refusals(bench):
    keyed = [stream(name, 'key = "id"', topic=f"{name}/a1") for name in ("keyed", "large")]
    daemon = bench.daemon(
        "refusals",
        "".join(keyed) + stream("secret"),
        TVOPT_MQTT__STATUS="denied/{stream}",
        TVOPT_MQTT__KEEPALIVE="60",
    )

    def ready():
        return {each["stream"] for each in daemon.events() if each["event"] == "connected"}

    wait_until(lambda: ready() >= {"keyed", "large"}, what=lambda: daemon.log)
    sent = [each | {"b": [round(it, 3) for it in each["b"]]} for each in arm.frames(8)]
    for name, bad in {"keyed": "denied", "large": "x" * 230}.items():
        # One batch at a time: frames that are under way at a reconnection are `kills`'s subject.
        for frame in sent:
            bench.send(name, [[frame | {"id": key} for key in (bad, "a1")]])
            bench.wait_answered(daemon, name, [frame])
        arm.assert_by_formula(bench.answers(name), sent)
    yield "A refused status or prediction costs no other prediction", YES

    def counted(name):
        count = daemon.metric("tvopt_publishes_refused_total", stream=name)
        assert count in (0, len(sent)), daemon.log
        return YES if count else NO

    yield "A prediction over the size limit is counted", counted("large")
    yield "A prediction on a denied topic is counted", counted("keyed")
    yield "A denied status topic is named", YES if "denied/keyed" in daemon.log else NO
    wait_until(lambda: "keyed" not in daemon.get("/readyz")[1])
    why = daemon.get("/readyz")[1]
    yield "A denied subscription is named", YES if "subscription to 'secret/+'" in why else NO
    assert "clash" not in why + daemon.log
    daemon.kill()

    daemon.configure(stream("keyed", 'output = "denied/{key}"'))
    checked = bench.check(daemon)
    assert (checked.returncode, "denied/" in checked.stderr) == (1, True), checked.stdout
    yield "`check --connect` finds a denied output", YES


ROUNDS = ((restarts,), (set_points,), (refusals,), (kills, kills_with_a_window))
"""The scenarios of a round run side by side. `restarts` and `set_points` need a quiet broker."""
