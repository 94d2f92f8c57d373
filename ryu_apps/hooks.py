"""Runs one power hook: a command without a shell, or an HTTP call."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from http.client import HTTPException

from ryu_apps.config import Hook


def run(hook: Hook, switch: str, dpid: int) -> str | None:
    """Return why the hook failed, or `None` if it succeeded."""

    def fill(text: str, quote: Callable[[str], str] = str) -> str:
        values = {"{switch}": quote(switch), "{dpid}": str(dpid)}
        return re.sub(r"\{switch\}|\{dpid\}", lambda found: values[found[0]], text)

    try:
        if hook.command:
            return _command([fill(argument) for argument in hook.command], hook.timeout_s)
        url = fill(hook.url or "", lambda name: urllib.parse.quote(name, safe=""))
        body = None if hook.body is None else fill(hook.body, _json_safe).encode()
        request = urllib.request.Request(url, body, hook.headers, method=hook.method)
        # A PDU is on the management network: no proxy, and no redirect to take its password.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)
        opener.open(request, timeout=hook.timeout_s).close()
    except urllib.error.HTTPError as error:
        return f"HTTP {error.code} {error.reason}"
    except (OSError, ValueError, HTTPException) as error:
        return str(getattr(error, "reason", error))
    return None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *args: object, **kwargs: object) -> None:
        return None


def _json_safe(name: str) -> str:
    return name.replace("\\", "\\\\").replace('"', '\\"')


def _command(argv: list[str], timeout_s: float) -> str | None:
    environment = {name: value for name, value in os.environ.items() if name != "OFFPEAK_TOKEN"}
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            argv,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        )
        try:
            code = process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            return f"no result within {timeout_s:g} s"
        finally:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        output.seek(max(0, output.seek(0, os.SEEK_END) - 200))
        said = output.read().decode(errors="replace").strip()
    return f"exit code {code}{': ' if said else ''}{said}" if code else None
