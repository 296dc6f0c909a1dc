import json
import subprocess
from pathlib import Path

import pytest

from tests.support import arm
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import free_port, require

PASSWORD = "s3cret p@ss/word"
PREDICTIONS = "tvopt/+/+/prediction"


def broker_with(cleanup, pki, scheme, *settings):
    """A broker with a plain listener for the probe, and the URL of a second one."""
    port = free_port()
    lines = [f"listener {port} 127.0.0.1", "socket_domain ipv4", *settings]
    if scheme.startswith("ws"):
        lines.append("protocol websockets")
    if scheme in ("mqtts", "wss"):
        lines += [f"cafile {pki}/ca.pem", f"certfile {pki}/broker.pem", f"keyfile {pki}/broker.key"]
    return cleanup.enter_context(Mosquitto(*lines)), f"{scheme}://127.0.0.1:{port}"


@pytest.fixture
def guarded(cleanup, tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", passwords, "op", PASSWORD], check=True)
    return cleanup.enter_context(Mosquitto(f"password_file {passwords}", anonymous=False))


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_frames_pass_over_tls_and_websockets(run_daemon, cleanup, pki, scheme):
    mutual = ["require_certificate true"] if scheme == "mqtts" else []
    broker, url = broker_with(cleanup, pki, scheme, *mutual)
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    tls = [] if scheme == "ws" else [f'{key} = "{pki / name}"' for key, name in files.items()]
    daemon = run_daemon(arm.config(arm.FIXED, "[mqtt]", f'url = "{url}"', *tls))
    sent = arm.frames(300)
    sent[100]["padding"] = "x" * 300_000
    with Probe(broker.port, PREDICTIONS) as probe:
        probe.publish_all(arm.TOPIC, sent)
        arm.assert_by_formula(probe.predictions(300), sent)
    assert daemon.stop() == 0
    assert "not connected" not in daemon.log


@pytest.mark.parametrize("fault", ["unknown authority", "wrong host", "no client certificate"])
def test_a_tls_fault_is_named(run_daemon, cleanup, pki, fault):
    _, url = broker_with(cleanup, pki, "mqtts", "require_certificate true")
    url = url.replace("127.0.0.1", "localhost") if fault == "wrong host" else url
    trust = [] if fault == "unknown authority" else [f'ca_file = "{pki}/ca.pem"']
    daemon = run_daemon(arm.config(arm.FIXED, "[mqtt]", f'url = "{url}"', *trust), ready=False)
    daemon.wait_logged("certificate" if fault == "no client certificate" else "failed verification")
    assert not daemon.is_ready()


@pytest.mark.parametrize("source", ["variable", "file", "url"])
def test_a_password_is_used_and_never_shown(run_daemon, guarded, tmp_path, source):
    (tmp_path / "secret").write_text(PASSWORD + "\r\n")
    environment = {
        "variable": {"TVOPT_MQTT__USERNAME": "op", "TVOPT_MQTT__PASSWORD": PASSWORD},
        "file": {"TVOPT_MQTT__USERNAME": "op", "TVOPT_MQTT__PASSWORD_FILE": "secret"},
        "url": {"TVOPT_MQTT__URL": guarded.url.replace("//", "//op:s3cret%20p%40ss%2Fword@")},
    }[source]
    daemon = run_daemon(arm.config(), guarded, **environment)
    shown = daemon.get("/metrics")[1]
    daemon.stop()
    assert "s3cret" not in shown + daemon.log
    assert b"s3cret" not in (tmp_path / "tvopt-state.db").read_bytes()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_refused_credentials_are_named_and_a_new_password_file_is_picked_up(
    run_daemon, guarded, tmp_path, protocol
):
    (tmp_path / "secret").write_text("wr0ng")
    mqtt = ["[mqtt]", 'username = "op"', 'password_file = "secret"', f'protocol = "{protocol}"']
    daemon = run_daemon(arm.config(arm.FIXED, *mqtt), guarded, ready=False)
    daemon.wait_logged("refused the credentials")
    assert "refused the credentials" in daemon.get("/readyz")[1]
    assert "wr0ng" not in daemon.log
    (tmp_path / "secret").write_text(PASSWORD)
    daemon.wait_ready()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_refused_subscription_is_named(run_daemon, cleanup, tmp_path, protocol):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rules = tmp_path / "rules.json"
    rules.write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    broker = cleanup.enter_context(Mosquitto(f"plugin {plugin}", f"plugin_opt_config_file {rules}"))
    daemon = run_daemon(arm.config(), broker, ready=False, TVOPT_MQTT__PROTOCOL=protocol)
    daemon.wait_logged("refused the subscription to 'plant/+/frame'")
    assert not daemon.is_ready()


def test_a_prediction_that_access_rules_refuse_is_named(run_daemon, cleanup, tmp_path):
    (tmp_path / "rules").write_text("topic readwrite plant/#\ntopic write tvopt/+/status\n")
    broker = cleanup.enter_context(Mosquitto(f"acl_file {tmp_path}/rules"))
    daemon = run_daemon(arm.config(), broker, TVOPT_MQTT__PROTOCOL="5")
    with Probe(broker.port) as probe:
        probe.publish_all(arm.TOPIC, arm.frames(1))
    daemon.wait_logged("refused a prediction")
    assert "not authorized" in daemon.log
