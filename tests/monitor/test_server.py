import gzip
import http.client
import socket
import time

import pytest

from tests.support.monitor import Monitored
from tests.support.system import is_listening
from tvopt_stream.engine.stats import ClusterStats
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.monitor.http import MAX_CONNECTIONS


@pytest.fixture
def monitored(cleanup):
    return cleanup.enter_context(Monitored())


def test_health_fails_once_the_loop_has_stalled(monitored):
    assert monitored.get("/healthz") == (200, "ok\n")
    monitored.stats.heartbeat = time.monotonic() - 45
    for path in ("/healthz", "/readyz"):
        status, body = monitored.get(path)
        assert (status, body[:33]) == (503, "the event loop has not run for 45")


def test_readiness_names_each_reason_against_it(monitored):
    assert monitored.get("/readyz") == (200, "ready\n")
    monitored.stats.streams["arm"].not_ready = "the broker refused the password"
    monitored.stats.state_error = "the disk is full"

    reasons = "state: the disk is full\nstream arm: the broker refused the password\n"
    assert monitored.get("/readyz") == (503, reasons)
    assert monitored.get("/healthz")[0] == 200
    assert monitored.scrape()["tvopt_ready",] == 0


def test_a_daemon_with_no_stream_yet_is_not_ready(monitored):
    monitored.stats.streams.clear()
    assert monitored.get("/readyz") == (503, "starting\n")


def test_a_worker_is_ready_once_it_has_joined_whatever_it_owns(monitored):
    monitored.stats.streams["arm"].not_ready = "starting"
    monitored.stats.cluster = ClusterStats("w1", False, 0, {}, ())
    assert monitored.get("/readyz") == (503, "cluster: this worker has not joined\n")
    monitored.stats.cluster = ClusterStats("w1", True, 3, {}, ())
    assert monitored.get("/readyz")[0] == 200
    monitored.stats.streams["arm"].connected = False
    monitored.stats.streams["arm"].not_ready = "cannot connect"
    assert monitored.get("/readyz") == (503, "stream arm: cannot connect\n")


def test_only_known_paths_are_served_and_only_for_reading(monitored):
    assert monitored.get("/healthz?probe=1", method="HEAD") == (200, "")
    assert monitored.get("/page/../page.py")[0] == 404
    assert monitored.get("/metrics", method="DELETE")[0] == 405


def test_a_scrape_is_compressed_on_request(monitored):
    connection = http.client.HTTPConnection(*monitored.address)
    connection.request("GET", "/metrics", headers={"Accept-Encoding": "gzip"})
    with connection.getresponse() as response:
        assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        assert b'tvopt_ticks_total{stream="arm"} 0.0' in gzip.decompress(response.read())


def test_idle_and_slow_clients_give_way_to_a_probe(monitored, cleanup, capfd):
    clients = []
    for number in range(MAX_CONNECTIONS + 20):
        clients.append(cleanup.enter_context(socket.create_connection(monitored.address, 5)))
        if number % 2:
            clients[-1].sendall(b"GET /metrics HTTP/1.1\r\nHo")

    assert monitored.get("/healthz") == (200, "ok\n")
    assert clients[0].recv(1) == b""
    assert capfd.readouterr().err == ""


def test_a_busy_port_is_named_and_a_closed_server_frees_its_port():
    with Monitored() as first:
        port = first.address[1]
        first.get("/healthz")
        with pytest.raises(Failure, match=f"127.0.0.1:{port}: Address already in use.*http.listen"):
            Monitored(listen=f"127.0.0.1:{port}")
    assert not is_listening(port)
    with Monitored(listen=f"localhost:{port}") as second:
        assert second.address == ("127.0.0.1", port)


def test_ipv6_is_served():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with Monitored(listen="[::1]:0") as monitored:
        assert monitored.url.startswith("http://[::1]:")
        assert monitored.get("/healthz")[0] == 200


@pytest.mark.parametrize(
    "listen", ["9464", ":9464", "localhost", "::1:9464", "[::1]", "a:65536", "a:-1", "http://a:1"]
)
def test_a_bad_address_is_refused_with_examples(listen):
    with pytest.raises(ConfigError, match=r"http\.listen.*127\.0\.0\.1:9464"):
        Monitored(listen=listen)
