"""Getting Ryu 4.34, which is source only and which today's setuptools cannot build."""

from __future__ import annotations

import importlib
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from ryu_apps import launch, ryu_manager
from topology.errors import OffpeakError

RYU = "ryu==4.34"
# Ryu's build calls a function that setuptools 67 removed; before 66.1 it fails on Python 3.12.
_BUILD_TOOLS = ("pip>=22.3", "setuptools>=66.1,<67", "wheel<0.46", "pbr")
# Ryu imports distutils, which only setuptools still provides from Python 3.12 on.
_RUNTIME = ("setuptools",) if sys.version_info >= (3, 12) else ()

_STOCK_IMPORT = b"from ryu.cmd.manager import main"
_OUR_IMPORT = f"from {ryu_manager.__name__} import main".encode()


def install(report: Callable[[str], None]) -> Path:
    """Leave a `ryu-manager` that starts in this Python environment, doing only what is missing."""
    if launch.program_path("ryu") is None:
        report(f"building {RYU} from source")
        _build_and_install()
        importlib.invalidate_caches()
    program = launch.program_path("ryu")
    if program is None:
        raise OffpeakError(f"pip installed {RYU} where {sys.executable} does not look")
    redirect(program)
    _run(program, "--version")
    return program


def redirect(program: Path) -> None:
    """Change the one import in the program that pip wrote, so that it runs our mends first."""
    text = program.read_bytes()
    if _OUR_IMPORT in text:
        return
    if _STOCK_IMPORT not in text:
        raise OffpeakError(f"{program} is not as pip writes it: uninstall ryu, then try again")
    new = program.with_name(f".{program.name}.new")
    try:
        new.write_bytes(text.replace(_STOCK_IMPORT, _OUR_IMPORT))
        shutil.copymode(program, new)
        new.replace(program)
    except OSError as error:
        raise OffpeakError(f"cannot change {program}: {error.strerror}") from error


def _build_and_install() -> None:
    # The old build tools go into a throwaway environment, never into the user's. Its pip also
    # serves an environment that has none, as pipx and uv make them.
    with tempfile.TemporaryDirectory(prefix="offpeak-ryu-") as name:
        folder = Path(name)
        _run(sys.executable, "-m", "venv", folder / "tools")
        pip = (folder / "tools/bin/python", "-m", "pip", "--disable-pip-version-check")
        _run(*pip, "install", *_BUILD_TOOLS)
        _run(*pip, "wheel", "--no-build-isolation", "--no-deps", "--wheel-dir", folder, RYU)
        _run(*pip, "--python", sys.executable, "install", *folder.glob("ryu-*.whl"), *_RUNTIME)


def _run(*argv: str | Path) -> None:
    done = subprocess.run(
        argv,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if done.returncode:
        tail = "\n".join(done.stdout.splitlines()[-15:])
        raise OffpeakError(f"{shlex.join(map(str, argv))} failed:\n{tail}")
