"""A large solve runs in a child process: with the same bits, and only while it is wanted."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.support.system import wait_until
from tvopt_stream import interrupts
from tvopt_stream.engine.output import to_json
from tvopt_stream.engine.solver_pool import solver_pool


@pytest.fixture
def in_thread(cleanup):
    cleanup.enter_context(solver_pool())
    return cleanup.enter_context(ThreadPoolExecutor(1)).submit


def large(function, *arguments):
    return interrupts.solve(partial(function, *arguments), is_large=True)


def test_piqp_and_clarabel_give_the_same_bits_in_a_child(in_thread, monkeypatch):
    pytest.importorskip("casadi", reason="the extra [model] is not installed")
    from tests.support.algebra import solved

    monkeypatch.setattr("tvopt_stream.modelling.solvers.backends.LARGE_ENTRIES", 100)
    called, elsewhere = set(), interrupts.elsewhere
    monkeypatch.setattr(
        interrupts, "elsewhere", lambda call: called.add(call.func.__name__) or elsewhere(call)
    )
    for more in ("0", "norm(x[:3])"):
        answer = partial(
            solved,
            {"b": 3},
            variables={"x": {"size": 120, "upper": 1}},
            minimize=f"sumsq(x - b * sin(arange(120))) + {more}",
            subject_to={"pairs": "x + roll(x, 1) <= 1.5"},
        )
        here, apart = answer(), in_thread(answer).result()
        assert here["status"] == "optimal"
        assert to_json(here) == to_json(apart)
    assert called == {"_run_piqp", "_run_clarabel"}
    monkeypatch.undo()


def test_one_child_serves_until_it_dies_and_the_call_is_then_made_here(in_thread):
    child = in_thread(large, os.getpid).result()
    assert in_thread(large, os.getpid).result() == child != os.getpid() == large(os.getpid)
    os.kill(child, signal.SIGKILL)
    assert in_thread(large, os.getpid).result() == os.getpid()
    with pytest.raises(ValueError, match="invalid literal"):
        in_thread(large, int, "x").result()


def test_an_interruption_ends_the_child(in_thread):
    thread = in_thread(threading.current_thread).result()
    child = in_thread(large, os.getpid).result()
    endless = in_thread(large, time.sleep, 600)
    wait_until(endless.running)
    interrupts.interrupt(thread)
    assert isinstance(endless.exception(60), interrupts.Interrupted)
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)
