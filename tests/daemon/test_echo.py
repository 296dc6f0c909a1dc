"""The echo on a broker that lets it overtake a backlog, with a clock that the test moves."""

import time
from types import SimpleNamespace

import pytest

from tests.support import arm
from tests.support.daemon import Daemon
from tests.support.probe import Probe
from tests.support.streams import config_of
from tests.support.system import wait_until
from tvopt_stream.engine.stats import StreamStats
from tvopt_stream.service.echo import BACKLOG_LAG, Echo

CONFIG = arm.config(arm.FIXED, 'publish = { "set" = { value = "k", max_age = 5 } }')
OUTAGE, TRIP = 60.0, 0.001


class Resumed:
    """A stream that has just resumed its session, with a backlog whose first frame has come."""

    def __init__(self, monkeypatch):
        self.now, self.sent = 1.7e9, []
        monkeypatch.setattr(time, "time", lambda: self.now)
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        link = SimpleNamespace(publish=self.sent.append, flush=lambda: None)
        log = SimpleNamespace(sent_after=self.now - OUTAGE)
        stats = StreamStats("arm", config_of(CONFIG).streams["arm"])
        self.echo = Echo("echo", link, log, stats, 5.0)
        self.echo.connected(session_present=True)
        self.wait_of_a_frame()

    def pause(self, trips, each=TRIP):
        """Echoes come back, and no frame."""
        for _ in range(trips):
            self.now += each
            if self.sent:
                self.echo.hear(self.sent.pop(0).payload, retained=False)
            self.echo.all_acknowledged()

    def wait_of_a_frame(self):
        return self.echo.queued(self.now)


@pytest.mark.parametrize(
    ("trips", "each"), [(15, TRIP), (2, 0.5)], ids=["a hiccup in the queue", "a frozen broker"]
)
def test_a_backlog_that_stumbles_is_still_old(monkeypatch, trips, each):
    stream = Resumed(monkeypatch)
    for _ in range(3):
        stream.pause(trips, each)
        assert stream.wait_of_a_frame() > OUTAGE


def test_a_frame_after_a_real_pause_is_new(monkeypatch):
    stream = Resumed(monkeypatch)
    stream.pause(30)
    assert stream.wait_of_a_frame() < 30 * TRIP


def test_a_stream_that_never_pauses_is_believed_after_five_seconds(monkeypatch):
    stream, waits = Resumed(monkeypatch), []
    for _ in range(501):
        stream.pause(10)
        waits.append(stream.wait_of_a_frame())
    assert min(waits[:499]) > OUTAGE
    assert waits[-1] < 1


def test_the_first_echo_on_a_resumed_session_lets_a_backlog_begin(tmp_path, mosquitto, cleanup):
    daemon = cleanup.enter_context(Daemon(tmp_path, CONFIG, mosquitto.url)).wait_ready()
    assert daemon.stop() == 0
    probe = cleanup.enter_context(Probe(mosquitto.port, "tvopt/arm/status/echo"))
    daemon.start()
    first = wait_until(lambda: probe.messages)[0]
    # An echo holds the time at which it was made, and the first is made at the connection.
    assert first.timestamp - time.monotonic() + time.time() - float(first.payload) > BACKLOG_LAG / 2
