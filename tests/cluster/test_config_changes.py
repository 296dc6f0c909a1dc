import os
import signal

from tests.support import arm
from tests.support.system import cli, wait_until
from tvopt_stream.config.load import load_config
from tvopt_stream.service.cluster.config_digest import differences, digests_of

GD = arm.config(f'{{ method = "gd", beta = {arm.BETA} }}')


def digests(tmp_path, text):
    (tmp_path / "config.toml").write_text(text)
    return digests_of(load_config(tmp_path / "config.toml", {}))


def test_only_what_decides_a_prediction_must_agree(tmp_path):
    usual = digests(tmp_path, arm.config())
    own = ('overload = "hold"', "[http]", 'listen = "127.0.0.1:1"', "[limits]", "series = 1")
    assert digests(tmp_path, arm.config(arm.FIXED, *own)) == usual
    other = arm.config(arm.FIXED, "[limits]", "dimension = 9").replace("[2.0,", "[2.5,")
    other += arm.config().replace("streams.arm", "streams.leg")
    assert differences(digests(tmp_path, other), usual) == [
        "limits.dimension",
        "streams.arm.problem",
        "streams.leg (only here)",
    ]


def test_a_differing_worker_is_refused_until_a_revision_or_a_reload_says_to_change(
    cluster, nats, probe
):
    workers = cluster()
    old, frames = workers.running[0], iter(arm.frames(3))

    def next_tick():
        count = len(probe.messages)
        probe.publish(arm.TOPIC, next(frames))
        last = probe.predictions(count + 1)[-1]
        return last["k"], last["method"]

    stranger = workers.start(GD)
    assert stranger.process.wait(60) == 2
    assert "streams.arm.tracker" in stranger.log
    assert "Traceback" not in stranger.log
    assert next_tick() == (0, "foa-min")

    new = workers.start(GD, TVOPT_CLUSTER__REVISION="1").wait_ready()
    workers.running.append(new)
    wait_until(lambda: workers.shares() == [0, 16], what=workers.logs)
    assert next_tick() == (1, "gd")
    status = cli(
        "cluster", "status", old.config_path, env=os.environ | {"TVOPT_CLUSTER__URL": nats.url}
    )
    assert [line.split()[1:] for line in status.stdout.splitlines()[1:]] == [
        ["0", "0", "-", "outdated", "config"],
        ["16", "0", "arm", "working"],
    ]

    changed = arm.config('{ method = "auto" }')
    for worker, shares in ((old, [16, 0]), (new, [8, 8])):
        worker.configure(changed)
        worker.process.send_signal(signal.SIGHUP)
        wait_until(lambda shares=shares: workers.shares() == shares, what=workers.logs)
    assert next_tick() == (2, "auto")
