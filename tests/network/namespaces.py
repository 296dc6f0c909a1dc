"""Hosts in network namespaces of the test's own, joined by a switch, with links that can be cut.

The namespaces have no names and no route out. They end with the last process in them, and nothing
is ever run in the machine's own namespace.
"""

import contextlib
import ctypes
import os
import subprocess
import sys

import pytest

from tests.support.system import require

CLONE_NEWNET = 0x40000000
OWN_NAMESPACE = "/proc/thread-self/ns/net"


def _call(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), function)


class Host:
    """A namespace. What a thread opens or starts within `inside()` stays in it."""

    def __init__(self, address=None):
        self.address = address
        with self._returning():
            _call("unshare", CLONE_NEWNET)
            self.descriptor = os.open(OWN_NAMESPACE, os.O_RDONLY)
        self.run("ip", "link set lo up")

    @contextlib.contextmanager
    def inside(self):
        with self._returning():
            _call("setns", self.descriptor, CLONE_NEWNET)
            yield

    def run(self, program, *lines):
        """Feed commands to `ip` or `nft`."""
        command = [require(program), {"ip": "-batch", "nft": "-f"}[program], "-"]
        with self.inside():
            subprocess.run(command, input="\n".join(lines) + "\n", text=True, check=True)

    @contextlib.contextmanager
    def cut_from(self, *others):
        """Drop every packet to and from the others, as a failed switch would."""
        # Dropped on arrival at both ends, since a sender would be told of a drop on its way out.
        for host, senders in [(self, others), *((other, [self]) for other in others)]:
            addresses = ", ".join(each.address for each in senders)
            host.run(
                "nft",
                "add table ip cut",
                "add chain ip cut arriving { type filter hook input priority 0; }",
                f"add rule ip cut arriving ip saddr {{ {addresses} }} drop",
            )
        try:
            yield
        finally:
            for host in (self, *others):
                host.run("nft", "delete table ip cut")

    @staticmethod
    @contextlib.contextmanager
    def _returning():
        before = os.open(OWN_NAMESPACE, os.O_RDONLY)
        try:
            yield
        finally:
            _call("setns", before, CLONE_NEWNET)
            os.close(before)


class Network(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        if sys.platform != "linux" or os.geteuid() != 0:
            pytest.skip("network namespaces need root on Linux")
        require("ip"), require("nft")
        try:
            self._switch = Host()
        except PermissionError:
            pytest.skip("this container may not make network namespaces")
        self.callback(os.close, self._switch.descriptor)
        self._switch.run("ip", "link add switch type bridge", "link set switch up")
        self._hosts = 0

    def add_host(self):
        self._hosts += 1
        host, port = Host(f"10.77.0.{self._hosts}"), f"port{self._hosts}"
        self.callback(os.close, host.descriptor)
        namespace = f"/proc/{os.getpid()}/fd/{host.descriptor}"
        self._switch.run(
            "ip",
            f"link add {port} type veth peer name eth0 netns {namespace}",
            f"link set {port} master switch up",
        )
        host.run("ip", f"address add {host.address}/24 dev eth0", "link set eth0 up")
        return host
