import contextlib
import os
from pathlib import Path

# Before numpy loads: BLAS threads only compete with the brokers and daemons that tests start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(cleanup):
    """A running broker of this test's own."""
    return cleanup.enter_context(Mosquitto())


@pytest.fixture
def probe(mosquitto, cleanup):
    """A plain paho client that hears every prediction on the default topics."""
    return cleanup.enter_context(Probe(mosquitto.port, "tvopt/+/+/prediction"))


@pytest.fixture
def run_daemon(tmp_path, cleanup):
    """`run_daemon(toml, broker)` starts `tvopt-stream run` and waits until it is ready."""

    def run(config, broker=None, *, ready=True, folder=tmp_path, **environment):
        daemon = cleanup.enter_context(Daemon(folder, config, broker and broker.url, environment))
        if ready:
            daemon.wait_ready()
        return daemon

    return run
