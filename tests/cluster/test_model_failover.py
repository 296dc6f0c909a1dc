import pytest

from tests.support import cluster as faults
from tests.support.algebra import ARM_MODEL
from tests.support.cluster import Load
from tests.support.system import wait_until

pytest.importorskip("casadi", reason="the extra [model] is not installed")


class QuickLoad(Load):
    """Its readings move six times as fast, so that a few costly frames bring every status."""

    @staticmethod
    def _frame(number, k):
        return Load._frame(number, k) | {"b": Load._frame(number, 6 * k)["b"]}


def test_a_model_stream_fails_over_to_the_same_bits(cluster, probe):
    workers = cluster(ARM_MODEL, count=2)
    workers.settle()
    with QuickLoad(probe, keys=4, rate=20, most_waiting=8) as load:
        wait_until(lambda: load.answered() >= 3, 90, workers.logs)
        faults.kill(workers, load, workers.bridge())
        wait_until(lambda: load.rounds >= 8, 90, workers.logs)
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
    assert {each["status"] for each in probe.predictions()} >= {"optimal", "relaxed", "infeasible"}
    assert "Traceback" not in workers.logs()
