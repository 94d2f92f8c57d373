import os
from pathlib import Path

import pytest

from offpeak.cli import main
from ryu_apps import launch

CAMPUS = str(Path(__file__).resolve().parents[3] / "examples/campus.yaml")


@pytest.fixture
def started(monkeypatch):
    """What the command would have become: its arguments and environment."""
    calls = []
    for name in [name for name in os.environ if name.startswith("OFFPEAK_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "execve", lambda _, argv, env: calls.append((" ".join(argv), env)))
    return calls


def test_by_default_nothing_listens_off_loopback(started):
    assert main(["controller"]) == 0
    [(command, env)] = started
    assert "--ofp-listen-host 127.0.0.1" in command
    assert env["OFFPEAK_API_HOST"] == "127.0.0.1"
    assert "OFFPEAK_SCENARIO" not in env


def test_flags_reach_the_app_and_win_over_the_environment(started, monkeypatch):
    monkeypatch.setenv("OFFPEAK_API_PORT", "9000")
    monkeypatch.setenv("OFFPEAK_OFP_PORT", "6700")
    main(["controller", CAMPUS, "--api-port", "9001", "--state-dir", "s", "--log-format", "json"])
    [(command, env)] = started
    assert "--ofp-tcp-listen-port 6700" in command
    names = ("SCENARIO", "API_PORT", "STATE_DIR", "LOG_FORMAT")
    assert [env[f"OFFPEAK_{name}"] for name in names] == [CAMPUS, "9001", "s", "json"]


@pytest.mark.parametrize("file", [[], [CAMPUS]])
def test_what_follows_two_dashes_goes_to_the_manager(started, file):
    main(["controller", *file, "--", "--observe-links", "my.app"])
    assert started[0][0].endswith(f"--observe-links my.app {launch.APP}")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.yaml"], "missing.yaml"),
        (["--api-host", "0.0.0.0"], "OFFPEAK_TOKEN"),
        (["--ofp-port", "70000"], "--ofp-port"),
        (["--config", "missing.yaml"], "--config"),
    ],
)
def test_bad_input_is_refused_before_a_manager_starts(started, capsys, arguments, cause):
    assert main(["controller", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert started == []
