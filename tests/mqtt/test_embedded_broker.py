import os
import queue
import signal
import socket
import subprocess
import sys
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.support.probe import Probe
from tests.support.system import free_port, is_listening, wait_until
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.mqtt.embedded import embedded_broker

reads_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def port():
    return free_port()


def broker(port, **settings):
    return embedded_broker(MqttConfig(url=f"mqtt://localhost:{port}", **settings), Limits())


def broker_pid():
    children = " ".join(path.read_text() for path in Path("/proc/self/task").glob("*/children"))
    (pid,) = (
        int(pid)
        for pid in children.split()
        if "embedded_process" in Path(f"/proc/{pid}/cmdline").read_text()
    )
    return pid


def listeners(pid):
    """Each as the kernel writes it: address and port in hexadecimal."""
    sockets = {str(link.readlink()) for link in Path(f"/proc/{pid}/fd").iterdir()}
    rows = [
        line.split()
        for table in Path("/proc/net").glob("tcp*")
        for line in table.read_text().splitlines()[1:]
    ]
    return [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


def is_admitted(port, credentials=None, protocol=paho.MQTTv311):
    verdicts = queue.Queue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "device", protocol=protocol)
    client.on_connect = lambda _client, _data, _flags, code, _more: verdicts.put(code == 0)
    client.on_disconnect = lambda *_: verdicts.put(False)
    if credentials:
        client.username_pw_set(*credentials)
    client.connect("127.0.0.1", port)
    wait_until(lambda: client.loop(0.1) is None or verdicts.qsize())
    client.disconnect()
    return verdicts.get()


def test_it_carries_large_and_retained_messages_in_silence(port, capfd):
    large = b"x" * 5_000_000
    with broker(port), Probe(port, "large") as probe:
        probe.publish("status", "online", retain=True)
        probe.publish("large", large)
        assert wait_until(lambda: probe.messages)[0].payload == large
        with Probe(port, "status") as latecomer:
            assert wait_until(lambda: latecomer.messages)[0].payload == b"online"
    assert not is_listening(port)
    assert capfd.readouterr() == ("", "")


@reads_proc
def test_it_opens_the_configured_address_and_no_other(port):
    with broker(port):
        assert listeners(broker_pid()) == [f"0100007F:{port:04X}"]


@pytest.mark.parametrize(("version", "protocol"), [("3.1.1", paho.MQTTv311), ("5", paho.MQTTv5)])
def test_it_speaks_the_configured_version_to_the_configured_user_alone(port, version, protocol):
    user, password = "Plant.1", 'pä"ss\\'
    with broker(port, protocol=version, username=user, password=password):
        assert is_admitted(port, (user, password), protocol)
        assert not is_admitted(port, (user, "other"), protocol)
        assert not is_admitted(port, None, protocol)


def test_a_user_without_a_password_is_refused(port):
    with (
        pytest.raises(ConfigError, match=r"mqtt\.username.*mqtt\.password"),
        broker(port, username="a"),
    ):
        pass


def test_a_busy_port_is_named(port):
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(Failure, match=f":{port}: Address already in use.*mqtt.url"),
        broker(port),
    ):
        pass


@reads_proc
def test_it_outlasts_a_signal_to_the_whole_service_and_comes_back_from_a_crash(port):
    with broker(port):
        first = broker_pid()
        os.kill(first, signal.SIGTERM)
        assert is_admitted(port)
        assert broker_pid() == first

        os.kill(first, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{first}").exists())
        wait_until(lambda: is_listening(port))
        assert is_admitted(port)
    assert not is_listening(port)


def test_it_ends_with_a_daemon_that_is_killed_and_leaves_no_file(port, tmp_path):
    program = f"""
import time
from tvopt_stream.mqtt.embedded import Limits, MqttConfig, embedded_broker
with embedded_broker(MqttConfig(url="mqtt://127.0.0.1:{port}"), Limits()):
    time.sleep(60)
"""
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", program], env=environment) as daemon:
        try:
            wait_until(lambda: is_listening(port))
        finally:
            daemon.kill()
    wait_until(lambda: not is_listening(port))
    assert list(tmp_path.iterdir()) == []


def test_the_daemon_answers_every_frame_through_it(port, run_daemon, cleanup):
    config = f"""
        [mqtt]
        url = "mqtt://127.0.0.1:{port}"
        embedded = true
        [streams.arm]
        topic = "arm"
        problem = {{ kind = "least_squares", A = [[1]] }}
    """
    daemon = run_daemon(config)
    probe = cleanup.enter_context(Probe(port, "tvopt/arm/default/prediction"))
    probe.publish_all("arm", [{"t": t, "b": [t]} for t in range(600)])

    assert [answer["k"] for answer in probe.predictions(600)] == list(range(600))
    assert daemon.metric("tvopt_mqtt_reconnects_total") == 0
    assert daemon.stop() == 0
    assert not is_listening(port)
