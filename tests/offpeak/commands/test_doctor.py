import json
import os

import pytest

from mininet_scenarios import requirements
from offpeak.cli import main
from offpeak.commands import doctor
from ryu_apps import launch


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """A folder that stands for a healthy machine with os-ken, seen by a user who has sudo."""
    for name in [*requirements.PROGRAMS, "mn", "sudo", "osken-manager", "tun"]:
        (tmp_path / name).write_text(f"#!/bin/sh\necho {name} 1.0\n")
        (tmp_path / name).chmod(0o755)
    managers = {"os-ken": tmp_path / "osken-manager"}
    monkeypatch.setattr(launch, "program_path", managers.get)
    monkeypatch.setattr(requirements, "search_path", lambda: str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(doctor, "_TUN", tmp_path / "tun")
    monkeypatch.setattr(doctor, "_KERNEL_DATAPATH", tmp_path / "no module")
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


def test_os_ken_is_enough_and_the_way_to_ryu_is_shown(programs, capsys):
    assert main(["doctor"]) == 0
    said = capsys.readouterr().out
    assert "offpeak install-ryu" in said
    assert "osken-manager 1.0" in said


@pytest.mark.parametrize(
    ("gone", "remedy"),
    [
        ("ovs-vswitchd", "sudo apt-get install openvswitch-switch"),
        ("mnexec", "sudo apt-get install mininet"),
        ("sudo", "needs root"),
        ("tun", "modprobe"),
        ("osken-manager", "pip install 'os-ken"),
    ],
)
def test_what_is_missing_comes_with_how_to_get_it(programs, capsys, gone, remedy):
    (programs / gone).unlink()
    assert main(["doctor", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    [failed] = [check for check in report["checks"] if check["required"] and not check["ok"]]
    assert remedy in failed["detail"]
    assert not report["ready"]


def test_a_program_that_is_there_but_crashes_is_found_out(programs, capsys):
    (programs / "mn").write_text("#!/bin/sh\necho Traceback; echo No module distutils >&2; exit 1")
    assert main(["doctor"]) == 1
    assert "does not start: No module distutils" in capsys.readouterr().out
