"""`tvopt-stream` as a process that is forked from one that has done the imports already.

The imports take over a second, and the tests start the program hundreds of times. The fork runs the
same `main`, takes the same signals, and ends through Python's own exit.
"""

import atexit
import itertools
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

IMPORTED = ("cli.daemon", "cli.replay", "config.load", "service.cluster.worker")
_TURNS = itertools.cycle(range(2))
"""Two parents take turns, so that a restart gets another seed for its hashes."""
_ASKING = threading.Lock()


class Fork:
    """What the tests use of `subprocess.Popen`. `files` are its stdin, stdout and stderr.

    `prelude` is Python code that runs first.
    """

    def __init__(self, words, environment, files, prelude=""):
        read, write = os.pipe()
        request = json.dumps([[*map(str, words)], dict(environment), str(Path.cwd()), prelude])
        descriptors = [write, *(file.fileno() for file in files)]
        with _ASKING:
            socket.send_fds(_parent(next(_TURNS)), [request.encode()], descriptors)
        os.close(write)
        self._news = os.fdopen(read, "rb", buffering=0)
        self.pid, self.returncode = int(self._news.readline()), None

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._news], [], [], timeout)[0]:
            with self._news:
                self.returncode = int(self._news.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired("tvopt-stream", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def forked_cli(*words, input="", env=None):
    """Like `system.cli`."""
    with _scratch() as stdin, _scratch() as stdout, _scratch() as stderr:
        stdin.write(input)
        stdin.seek(0)
        code = Fork(words, env or os.environ, (stdin, stdout, stderr)).wait()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(words, code, stdout.read(), stderr.read())


def _scratch():
    return tempfile.TemporaryFile("w+")


@cache
def _parent(turn):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _serve(requests):
    """Returns only in a fork, with its words. A process in between reports how that one ends."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, descriptors, *_ = socket.recv_fds(requests, 2**20, 4)
        if not request:
            os._exit(0)
        if not os.fork():
            break
        for descriptor in descriptors:
            os.close(descriptor)
    requests.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    news, *files = descriptors
    if pid := os.fork():
        with suppress(BrokenPipeError):
            os.write(news, b"%d\n" % pid)
            os.write(news, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    for number, descriptor in enumerate(files):
        os.dup2(descriptor, number)
    for descriptor in descriptors:
        os.close(descriptor)
    words, environment, folder, prelude = json.loads(request)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    exec(prelude, {})
    return words


if __name__ == "__main__":
    from tvopt_stream.cli.main import main

    for module in IMPORTED:
        with suppress(ImportError):  # of an extra
            import_module(f"tvopt_stream.{module}")
    sys.exit(main(_serve(socket.socket(fileno=int(sys.argv[1])))))
