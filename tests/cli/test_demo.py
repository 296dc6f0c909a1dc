import contextlib
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import urllib.request

import pytest

from tests.support.system import CLI, cli, is_listening
from tvopt_simulators.devices.load_sharing import LoadSharing

STANDING = re.compile(
    r" *([\d.]+) s +(\S+) +(\S+) (?:loss|miss) (\S+) +(?:plain GD|re-solve) (\S+) .*"
)


@pytest.fixture
def start_demo(tmp_path, cleanup):
    def start(*words, stdout=subprocess.PIPE):
        demo = subprocess.Popen(
            [*CLI, "demo", *words],
            cwd=tmp_path,
            env={**os.environ, "TMPDIR": str(tmp_path), "TERM": "xterm"},
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        cleanup.enter_context(demo)
        cleanup.callback(demo.kill)
        return demo

    return start


def ports(output):
    """The page's and the broker's."""
    return [
        int(re.search(rf"{scheme}://127.0.0.1:(\d+)", output)[1]) for scheme in ("http", "mqtt")
    ]


def test_foa_min_is_far_ahead_in_three_seconds_on_whatever_ports_are_free(
    start_demo, cleanup, tmp_path
):
    usual = [9464, 1883]
    for port in usual:
        with contextlib.suppress(OSError):  # busy already
            cleanup.enter_context(socket.create_server(("127.0.0.1", port)))
    demo = start_demo("--duration", "3")
    output, errors = demo.communicate(timeout=60)

    assert (demo.returncode, errors) == (0, "")
    last = {row[2]: row for line in output.splitlines() if (row := STANDING.fullmatch(line))}
    assert set(last) == {"least-squares", "calibration", "tag", "batteries", "load-sharing"}
    # The load follows the wall clock, and where it is flat, a re-solve is as good. What holds at
    # any hour is a miss near the meter's noise, while a re-solve's is usually 18 times that.
    assert float(last["load-sharing"][4]) < 2 * LoadSharing.noise
    assert "V of at most 253" in output
    method, loss, baseline = last["least-squares"].group(3, 4, 5)
    assert method == "FOA-Min"
    assert 10 * float(loss) < float(baseline.replace(",", ""))
    assert not set(ports(output)) & set(usual)
    assert not any(map(is_listening, ports(output)))
    assert list(tmp_path.iterdir()) == []


def test_without_the_model_extra_the_models_are_left_out_with_a_note(tmp_path):
    hidden = "import sys; sys.modules['casadi'] = None; "
    hidden += "import runpy; runpy.run_module('tvopt_stream', run_name='__main__')"
    command = [sys.executable, "-c", hidden, "demo", "--duration", "1"]
    demo = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=tmp_path)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert demo.stdout.count("load-sharing") == 1
    assert "pip install 'tvopt-stream[model]'" in demo.stdout
    assert "batteries" in demo.stdout


def test_two_started_at_once_each_serve_their_own_page_until_sigterm(start_demo):
    demos = [start_demo(), start_demo()]
    addresses = [ports("".join(demo.stdout.readline() for _ in range(3))) for demo in demos]
    assert len({*addresses[0], *addresses[1]}) == 4

    for demo, (page, _) in zip(demos, addresses, strict=True):
        with urllib.request.urlopen(f"http://127.0.0.1:{page}/") as response:
            assert b"<title>tvopt-stream" in response.read()
        demo.terminate()
        assert (demo.communicate(timeout=30)[1], demo.returncode) == ("", 0)


def test_a_terminal_gets_a_table_and_its_cursor_back_at_ctrl_c(start_demo, cleanup):
    screen, terminal = pty.openpty()
    cleanup.callback(os.close, screen)
    demo = start_demo(stdout=terminal)
    os.close(terminal)
    shown = b""
    while b"x lower" not in shown:
        shown += os.read(screen, 65536)

    os.killpg(demo.pid, signal.SIGINT)
    with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error
        while more := os.read(screen, 65536):
            shown += more
    assert (demo.communicate(timeout=30)[1], demo.returncode) == ("", 0)
    assert b"against GD" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


@pytest.mark.parametrize("duration", ["0", "nan", "soon"])
def test_a_bad_duration_is_refused(duration):
    result = cli("demo", "--duration", duration)
    assert result.returncode == 2
    assert "--duration" in result.stderr
