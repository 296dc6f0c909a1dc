import contextlib
import gc
import os
import subprocess
from pathlib import Path

# Before numpy loads: BLAS threads only compete with the brokers and daemons that tests start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import structlog
from hypothesis import settings

from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
from tests.support.system import require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(20_000, 20, 100)  # as the program does; each full collection walks all tests


@pytest.fixture(autouse=True)
def default_logs():
    """A command that runs in the test's process sets the log level for all that follow."""
    yield
    structlog.reset_defaults()


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """A CA, and the certificates that it signs for a server on loopback and for a client."""
    folder = tmp_path_factory.mktemp("pki")

    def make(name, *options):
        subprocess.run(
            [
                *(require("openssl"), "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"),
                *("-pkeyopt", "ec_paramgen_curve:prime256v1", "-subj", f"/CN={name}"),
                *("-keyout", f"{name}.key", "-out", f"{name}.pem", *options),
            ],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    signed = ("-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    make("ca", "-addext", "keyUsage=keyCertSign")
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", *signed)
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
