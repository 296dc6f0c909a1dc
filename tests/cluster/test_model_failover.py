import pytest

from tests.support import cluster as faults
from tests.support.algebra import ARM_MODEL
from tests.support.cluster import Load

pytest.importorskip("casadi", reason="the extra [model] is not installed")


def test_a_model_stream_fails_over_to_the_same_bits(cluster, probe):
    workers = cluster(ARM_MODEL, count=2)
    workers.settle()
    with Load(probe, keys=4, rate=20) as load:
        load.catch_up(workers.logs)
        faults.kill(workers, load, workers.bridge())
    load.catch_up(workers.logs)
    tally = load.tally(workers.running[0].config_path)
    assert (tally.unanswered, tally.different) == (0, 0)
    assert "Traceback" not in workers.logs()
