"""Ports, programs and waiting."""

import contextlib
import itertools
import os
import random
import shutil
import socket
import subprocess
import sys
import time

import pytest

CLI = [sys.executable, "-m", "tvopt_stream"]


def require(program):
    """The program's path. Without it the test skips, except where CI has promised to install it."""
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", os.path.dirname(sys.executable)])  # noqa: PTH120
    path = shutil.which(program, path=search)
    if path is None:
        lacking(program)
    return path


def lacking(program):
    give_up = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
    give_up(f"{program} is not installed")


def _ports():
    """Below the ephemeral range, so that no outgoing connection takes one before it is bound.

    Each of pytest's workers has ports of its own, and gives them out in turn: a port that is
    promised and not yet bound looks free.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    own = range(12000 + worker, 32000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
    return itertools.islice(itertools.cycle(own), random.SystemRandom().randrange(len(own)), None)


PORTS = _ports()


def free_port():
    while True:
        port = next(PORTS)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, timeout=30, what=None):
    """The condition's first true value. `what` may be a function that describes a failure."""
    deadline = time.monotonic() + timeout
    while True:
        began = time.monotonic()
        if value := condition():
            return value
        if time.monotonic() > deadline:
            raise TimeoutError(what() if callable(what) else what or "the condition never held")
        # A costly question, such as a scrape, must leave the processor to what it waits for.
        time.sleep(min(max(2 * (time.monotonic() - began), 0.02), 0.2))


def cli(*words, **options):
    return subprocess.run([*CLI, *map(str, words)], capture_output=True, text=True, **options)
