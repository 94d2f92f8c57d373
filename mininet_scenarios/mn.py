"""Mininet's own `mn` command, running inside the lab's namespaces."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import termios
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mininet_scenarios.namespaces import RUN_DIR, Log, Namespaces
from mininet_scenarios.openvswitch import allow_many_files
from mininet_scenarios.requirements import mn_program
from mininet_scenarios.waiting import LabError
from mininet_scenarios.wiring import MAX_NODES
from topology.errors import InputError

OPENFLOW_PORT = 6653


class Mn:
    """`custom` is the text of a file for `--custom`. `terminal` is needed for `prompt`."""

    def __init__(
        self, inside: Namespaces, custom: str, arguments: list[str], datapath: str, terminal: bool
    ) -> None:
        self._log = Log()
        inside.path(f"{RUN_DIR}/topos.py").write_text(custom)
        argv = [mn_program(), "--custom", f"{RUN_DIR}/topos.py"]
        argv += ["--custom", str(Path(__file__).with_name("driver.py")), *arguments]
        argv += ["--switch", f"ovs,datapath={datapath},protocols=OpenFlow13"]
        argv += ["--controller", f"remote,ip=127.0.0.1,port={OPENFLOW_PORT}"]
        argv += ["--nolistenport", "--verbosity", "output"]
        ours, theirs = os.pipe()
        self._answers = open(ours)  # noqa: SIM115
        passed = [theirs, *(map(os.dup, (0, 1, 2)) if terminal else ())]
        # `mn` may run in another Python than ours.
        env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        self._process = inside.spawn(
            *argv,
            env={**env, "OFFPEAK_LAB": " ".join(map(str, [MAX_NODES, *passed]))},
            stdin=subprocess.PIPE,
            stdout=self._log.file,
            stderr=self._log.file,
            pass_fds=passed,
        )
        allow_many_files(self._process.pid)
        for descriptor in passed:
            os.close(descriptor)

    def network(self) -> dict[str, Any]:
        """Wait until the network is built, and return Mininet's description of it."""
        network: dict[str, Any] = self._answer()
        if "refused" in network:
            raise InputError(f"--topo: {network['refused']}")
        return network

    def command(self, line: str) -> str:
        """Run a line as at Mininet's prompt, and return what it prints."""
        start = self._log.size()
        self._send(line)
        self._answer()
        return self._log.read(start)

    def prompt(self) -> None:
        """Hand this process's terminal to Mininet's prompt, until the user leaves it."""
        with ExitStack() as undo:
            with suppress(termios.error):
                undo.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))
            # Ctrl-C is meant for the command that runs there. Ctrl-Z would stop only this half.
            for number, handler in (
                (signal.SIGINT, lambda *_: os.killpg(self._process.pid, signal.SIGINT)),
                (signal.SIGTSTP, lambda *_: None),
            ):
                undo.callback(signal.signal, number, signal.signal(number, handler))
            self._send(None)
            self._process.wait()

    def _send(self, line: str | None) -> None:
        assert self._process.stdin
        print(json.dumps(line), file=self._process.stdin, flush=True)

    def _answer(self) -> Any:
        if line := self._answers.readline():
            return json.loads(line)
        said = [line for line in self._log.read().splitlines() if line.strip("- ")]
        raise LabError(f"Mininet stopped: {' '.join(said[-3:])}")

    def close(self) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        self._answers.close()
        self._log.close()
