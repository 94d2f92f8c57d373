import os

import pytest

from offpeak import ryu_install
from ryu_apps import launch
from topology.errors import OffpeakError

AS_PIP_WRITES_IT = """#!/bin/sh
'''exec' "/my env/bin/python" "$0" "$@"
' '''
import sys
from ryu.cmd.manager import main
sys.exit(main())
"""


@pytest.fixture
def program(tmp_path, monkeypatch):
    path = tmp_path / "ryu-manager"
    path.write_text(AS_PIP_WRITES_IT)
    path.chmod(0o755)
    monkeypatch.setattr(launch, "program_path", lambda name: path if name == "ryu" else None)
    return path


def test_one_import_is_all_that_changes_and_only_once(program):
    for _ in range(2):
        ryu_install.redirect(program)
        expected = AS_PIP_WRITES_IT.replace("ryu.cmd.manager", "ryu_apps.ryu_manager")
        assert program.read_text() == expected
    assert os.access(program, os.X_OK)
    assert list(program.parent.iterdir()) == [program]


def test_ryu_is_not_used_until_it_would_start(program):
    with pytest.raises(OffpeakError, match="offpeak install-ryu"):
        launch.manager_command(manager="ryu")
    ryu_install.redirect(program)
    assert launch.manager_command()[0][0] == str(program)


def test_somebody_elses_launcher_is_left_alone(program):
    program.write_text("#!/bin/sh\nexec my-ryu\n")
    with pytest.raises(OffpeakError, match="not as pip writes it"):
        ryu_install.redirect(program)
    assert program.read_text() == "#!/bin/sh\nexec my-ryu\n"


def test_a_manager_that_does_not_start_is_not_called_ready(program):
    program.write_text("#!/bin/sh\n# from ryu.cmd.manager import main\necho no eventlet; exit 1\n")
    with pytest.raises(OffpeakError, match="no eventlet"):
        ryu_install.install(print)
