"""Network, mount and process namespaces that last only as long as the process that made them."""

from __future__ import annotations

import ctypes
import os
import shlex
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mininet_scenarios.requirements import search_path
from mininet_scenarios.waiting import LabError

# Both are on a file system that only the namespaces see, and that goes with them.
RUN_DIR = "/run/offpeak"
OVS_DIR = "/run/openvswitch"

# The first process only reads a pipe from its maker. However the maker ends, even by SIGKILL, the
# pipe closes, this process ends, and the kernel kills all the others and frees their interfaces.
_INIT = f"""
mount -t tmpfs -o mode=755 offpeak /run
mkdir {RUN_DIR} {OVS_DIR}
mount -t sysfs sysfs /sys
ip link set lo up
echo ready
read -r
"""


@contextmanager
def _entered(kind: str, target: str) -> Iterator[None]:
    """Put this thread's new sockets (`net`) or new children (`pid`) in another namespace."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open(f"/proc/thread-self/ns/{kind}", "rb") as home, open(target, "rb") as away:
        try:
            if libc.setns(away.fileno(), 0):
                raise LabError(f"cannot enter the lab: {os.strerror(ctypes.get_errno())}")
            yield
        finally:
            libc.setns(home.fileno(), 0)


class Log:
    """A nameless file for a process's output."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile("ab+", buffering=0)  # noqa: SIM115

    def read(self, start: int = 0) -> str:
        return os.pread(self.file.fileno(), self.size() - start, start).decode(errors="replace")

    def size(self) -> int:
        return os.fstat(self.file.fileno()).st_size

    def close(self) -> None:
        self.file.close()


class Namespaces:
    """Runs programs and opens sockets inside, for a caller who stays outside.

    Where a method takes `node`, that is the process id, as seen inside, of a Mininet host's shell,
    and the method acts in that host.
    """

    def __init__(self) -> None:
        ovs = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), OVS_DIR)
        self._environment = {"PATH": search_path(), **ovs}
        self._children: list[subprocess.Popen[Any]] = []
        unshare = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._holder = subprocess.Popen(
            [*unshare, "bash", "--norc", "-ec", _INIT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=self._environment,
            start_new_session=True,
        )
        assert self._holder.stdout
        if (said := self._holder.stdout.readline().strip()) != "ready":
            self.close()
            raise LabError(f"cannot make the lab's namespaces: {said}")

    def path(self, inside: str) -> Path:
        """Where a file of the namespaces is found from outside."""
        return Path(f"/proc/{self._holder.pid}/root{inside}")

    def _file(self, kind: str, node: int) -> str:
        return str(self.path(f"/proc/{node}/ns/{kind}"))

    def spawn(
        self, *argv: object, node: int = 1, env: Mapping[str, str] | None = None, **options: Any
    ) -> subprocess.Popen[str]:
        """Start a program, out of reach of the terminal's Ctrl-C. `options` are Popen's."""
        here = Path.cwd()
        enter = [f"--net={self._file('net', node)}", f"--mount={self._file('mnt', node)}"]
        go_back = [] if here.is_relative_to("/run") else ["env", "-C", str(here)]
        options = {"stdin": subprocess.DEVNULL, "text": True, "errors": "replace", **options}
        with _entered("pid", f"/proc/{self._holder.pid}/ns/pid_for_children"):
            child = subprocess.Popen(
                ["nsenter", *enter, *go_back, *map(str, argv)],
                env={**(os.environ if env is None else env), **self._environment},
                start_new_session=True,
                **options,
            )
            self._children = [c for c in self._children if c.returncode is None] + [child]
        return child

    def run(
        self,
        *argv: object,
        node: int = 1,
        feed: str = "",
        check: bool = True,
        timeout_s: float = 120.0,
    ) -> str:
        """Run a program to its end and return its output. `feed` is its input."""
        pipe = subprocess.PIPE
        with self.spawn(*argv, node=node, stdin=pipe, stdout=pipe, stderr=pipe) as child:
            try:
                output, complaint = child.communicate(feed, timeout_s)
            except subprocess.TimeoutExpired:
                output, complaint = "", f"no answer in {timeout_s:g} s"
            finally:
                child.kill()
        if check and child.returncode:
            command = shlex.join(map(str, argv))[:200]
            raise LabError(f"{command} failed: {(complaint or output).strip()}")
        return output

    def socket(
        self, family: int = socket.AF_INET, kind: int = socket.SOCK_STREAM, *, node: int = 1
    ) -> socket.socket:
        with _entered("net", self._file("net", node)):
            return socket.socket(family, kind)

    def close(self) -> None:
        """End every process inside, and return once they are gone."""
        assert self._holder.stdin and self._holder.stdout
        self._holder.stdin.close()
        # The kernel keeps the namespaces until our own children in them have been reaped.
        for child in self._children:
            child.send_signal(signal.SIGKILL)
            child.wait()
        try:
            self._holder.wait(10)
        except subprocess.TimeoutExpired:
            # A fork of this process holds the pipe open.
            self._holder.kill()
            self._holder.wait()
        self._holder.stdout.close()
