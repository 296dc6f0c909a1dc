"""`check --connect` on Mosquitto. The conformance suite runs it on the other brokers."""

import pytest

from tests.support import arm
from tests.support.mosquitto import Mosquitto
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.streams import config_of
from tests.support.system import free_port
from tvopt_stream.cli.check_connect import check_connection
from tvopt_stream.config.load import broker_from_environment
from tvopt_stream.errors import Failure

LEAST_RIGHTS = "topic read plant/#\ntopic write tvopt/+/status\ntopic write tvopt/+/+/prediction\n"


def check(url, *lines):
    check_connection(config_of(arm.config(arm.FIXED, "[mqtt]", f'url = "{url}"', *lines)))


def test_nobody_hears_it_and_nothing_stays_behind(mosquitto, capsys):
    with Probe(mosquitto.port, "#") as everything:
        check(mosquitto.url, "[home_assistant]")
        everything.publish("end", "1")
        assert everything.predictions(1) == [1]
    with Probe(mosquitto.port, "#", "$tvopt-check/#") as later:
        later.publish("end", "1")
        assert later.predictions(1) == [1]
    report = capsys.readouterr().out
    assert "may publish on tvopt/arm/{key}/prediction" in report
    assert "round trip" in report
    assert "note" not in report


@pytest.mark.parametrize("denied", [None, "status", "prediction"])
def test_access_rules_are_tested_on_the_very_topics(cleanup, tmp_path, capsys, denied):
    (tmp_path / "rules").write_text(LEAST_RIGHTS.replace(denied or "nothing", "other"))
    broker = cleanup.enter_context(Mosquitto(f"acl_file {tmp_path}/rules"))
    if denied is None:
        check(broker.url)
        assert capsys.readouterr().out.count("may publish on") == 2
    else:
        with pytest.raises(Failure, match=rf"{denied}: not authorized.*acl_file\)$"):
            check(broker.url)


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("set_tcp_nodelay false", "set_tcp_nodelay true"),
        ("max_queued_messages 1000", "max_queued_messages"),
        ("max_qos 0", "max_qos"),
        ("retain_available false", "retain_available true"),
        ("max_packet_size 900", "mqtt.max_packet_size = 900"),
    ],
)
def test_the_setting_to_change_is_named(cleanup, capsys, setting, advice):
    check(cleanup.enter_context(Mosquitto(setting)).url)
    notes = [line for line in capsys.readouterr().out.splitlines() if "note" in line]
    assert [advice in line for line in notes] == [True]


def test_a_failed_login_is_named(cleanup):
    with pytest.raises(Failure, match="refused the credentials"):
        check(cleanup.enter_context(Mosquitto(anonymous=False)).url)
    with pytest.raises(Failure, match="Connection refused"):
        check(f"mqtt://127.0.0.1:{free_port()}")


def test_a_clusters_servers_are_tried_too(mosquitto, capsys):
    with Nats() as servers:
        check(mosquitto.url, "[cluster]", f'url = "{servers.url}"')
    assert "which has JetStream" in capsys.readouterr().out


def test_a_secret_made_from_a_file_loses_its_line_break():
    variables = {"TVOPT_MQTT__USERNAME": "op\n", "TVOPT_MQTT__PASSWORD": " s3cret \r\n"}
    assert broker_from_environment(None, variables).credentials() == ("op", " s3cret ")
