import subprocess

import pytest

from tests.support.monitor import FOLLOWER, Monitored
from tests.support.system import require
from tvopt_stream.engine.stats import ClusterStats, KeyStats
from tvopt_stream.ingest.rejection import Reason
from tvopt_stream.monitor.catalogue import METRICS

AWKWARD_KEYS = ['a"b', "back\\slash", "two\nlines", "Küche 温度", "} 1", "", "lone\ud800"]
EVERY_FIELD = {
    "t": 1.0,
    "t_next": 1.5,
    "baseline_loss": 2.0,
    "stationarity": 0.1,
    "gap": 0.2,
    "estimate": 3.0,
    "target": 4.0,
    "drift": 0.3,
    "lane": 'kalman "fast"',
}


@pytest.fixture
def monitored(cleanup):
    return cleanup.enter_context(Monitored(series=10))


def fill_every_metric(monitored):
    for key in AWKWARD_KEYS:
        stats = KeyStats(EVERY_FIELD, scored=1, loss=1.0, grad_norm=1.0)
        monitored.stats.streams["arm"].keys[key] = stats
    monitored.stats.cluster = ClusterStats("w1", True, 2, {("arm", 3): 17, ("arm", 5): 0}, ("arm",))


def keys_with_series(monitored):
    return {series[1] for series in monitored.scrape() if series[0] == "tvopt_tracking_loss"}


def test_gauges_hold_the_last_tick_and_sums_hold_them_all(monitored):
    for t, b in enumerate([[3, 4], [3, 4], [9, 12]]):  # steps of length 5, 0 and 10
        monitored.send("a1", {"t": t, "b": b})
    metrics = monitored.scrape()

    expected = {
        "tvopt_tracking_loss": 50,
        "tvopt_gradient_norm": 10,
        "tvopt_baseline_loss": 50,
        "tvopt_tick_loss_sum": 62.5,
        "tvopt_tick_loss_count": 3,
        "tvopt_tick_gradient_norm_sum": 15,
        "tvopt_tick_baseline_loss_sum": 62.5,
        "tvopt_period_seconds": 0.5,
    }
    assert {name: metrics[name, "a1", "arm"] for name in expected} == pytest.approx(expected)
    assert metrics["tvopt_ticks_total", "arm"] == 3
    assert ("tvopt_estimate", "a1", "arm") not in metrics


def test_histogram_buckets_are_cumulative(monitored):
    for seconds in (0.001, 0.002, 0.3, 99):
        monitored.stats.streams["arm"].duration.observe(seconds)
    metrics = monitored.scrape()

    bounds = ("0.0005", "0.001", "0.0025", "0.5", "10.0", "+Inf")
    counts = [metrics["tvopt_tick_duration_seconds_bucket", le, "arm"] for le in bounds]
    assert counts == [0, 1, 2, 3, 3, 4]
    assert metrics["tvopt_tick_duration_seconds_count", "arm"] == 4
    assert metrics["tvopt_tick_duration_seconds_sum", "arm"] == pytest.approx(99.303)


def test_rejections_start_at_zero_and_every_message_is_accounted_for(monitored):
    def rejected(metrics):
        return {why: metrics["tvopt_messages_rejected_total", why, "arm"] for why in Reason}

    assert set(rejected(monitored.scrape()).values()) == {0}
    for payload in ({"t": 0, "b": [1, 2]}, b"{not json", {"t": 1, "b": [1, 2, 3]}):
        monitored.send("a1", payload)
    metrics = monitored.scrape()

    assert {why: n for why, n in rejected(metrics).items() if n} == {
        "malformed": 1,
        "wrong_shape": 1,
    }
    assert metrics["tvopt_messages_answered_total", "arm"] == 1
    assert metrics["tvopt_messages_received_total", "arm"] == 3


def test_connected_means_every_stream_and_follows_a_reload(monitored):
    assert monitored.scrape()["tvopt_mqtt_connected",] == 1
    monitored.add_stream("leg", monitored.config.streams["arm"])
    monitored.stats.streams["leg"].connected = False
    metrics = monitored.scrape()
    assert metrics["tvopt_mqtt_connected",] == 0
    assert [metrics["tvopt_stream_connected", name] for name in ("arm", "leg")] == [1, 0]

    del monitored.stats.streams["leg"]
    assert not [series for series in monitored.scrape() if "leg" in series]


def test_the_capped_keys_keep_their_series_until_one_leaves(monitored):
    for number in range(25):
        monitored.send(number, {"t": 0, "b": [1, 2]})
    stream = monitored.stats.streams["arm"]
    first_ten = {str(number) for number in range(10)}
    assert keys_with_series(monitored) == first_ten

    stream.keys = dict(reversed(stream.keys.items()))
    assert keys_with_series(monitored) == first_ten

    del stream.keys["3"]
    assert keys_with_series(monitored) == first_ten - {"3"} | {"24"}
    metrics = monitored.scrape()
    assert (metrics["tvopt_keys", "arm"], metrics["tvopt_keys_without_series", "arm"]) == (24, 14)


def test_a_cap_of_zero_leaves_the_streams_own_series():
    with Monitored({"arm": FOLLOWER}, series=0) as monitored:
        monitored.send("a1", {"t": 0, "b": [1, 2]})
        assert keys_with_series(monitored) == set()
        assert monitored.scrape()["tvopt_ticks_total", "arm"] == 1


def test_any_key_is_a_label(monitored):
    fill_every_metric(monitored)
    assert keys_with_series(monitored) == {*AWKWARD_KEYS[:-1], "lone\\ud800"}


def test_a_cluster_shows_ownership_and_lag(monitored):
    assert not [series for series in monitored.scrape() if "cluster" in series[0]]
    fill_every_metric(monitored)
    metrics = monitored.scrape()
    assert metrics["tvopt_cluster_lag_messages", "3", "arm"] == 17
    assert metrics["tvopt_cluster_partitions_owned",] == 2
    assert metrics["tvopt_cluster_joined", "w1"] == metrics["tvopt_cluster_bridge", "arm"] == 1


def test_promtool_finds_no_fault_in_any_metric(monitored):
    fill_every_metric(monitored)
    names = {series[0].removesuffix("_count") for series in monitored.scrape()}
    assert names >= {metric.name for metric in METRICS}

    check = [require("promtool"), "check", "metrics"]
    lint = subprocess.run(check, input=monitored.get("/metrics")[1].encode(), capture_output=True)
    assert (lint.returncode, lint.stdout, lint.stderr) == (0, b"", b"")
