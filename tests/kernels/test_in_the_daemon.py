"""A daemon that has yet to compile its kernels."""

import signal

import pytest

from tests.support.system import wait_until
from tvopt_stream.kernels.kernel import is_compiled

pytestmark = pytest.mark.skipif(not is_compiled(), reason="needs TVOPT_KERNELS=numba")

CONFIG = """
[streams.tag]
topic = "tag/+"
problem = { kind = "localization", anchors = { a = [0, 0], b = [6, 0], c = [0, 8] } }

[streams.plain]
topic = "plain/+"
problem = { kind = "least_squares", A = [[1]] }
"""


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_compiling_holds_up_no_other_stream_and_loses_no_frame(
    run_daemon, mosquitto, probe, tmp_path, ending
):
    daemon = run_daemon(CONFIG, mosquitto, NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    probe.publish_all("tag/a", [{"t": t, "a": 5, "b": 5, "c": 5} for t in range(3)])
    daemon.wait_logged("compiling kernels")
    probe.publish_all("plain/a", [{"t": t, "b": [t]} for t in range(3)])
    assert [answer["stream"] for answer in probe.predictions(3)] == ["plain"] * 3
    assert daemon.stop(ending) == (0 if ending == signal.SIGTERM else -ending)

    run_daemon(CONFIG, mosquitto)

    def located():
        return {each["t"]: each["x"] for each in probe.predictions() if each["stream"] == "tag"}

    wait_until(lambda: len(located()) == 3, 60)
    assert located()[2] == pytest.approx([3, 4], abs=1e-3)
