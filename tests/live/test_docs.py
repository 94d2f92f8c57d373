import subprocess

import pytest

from tests import docs

pytestmark = pytest.mark.live


def test_the_manuals_commands_run_against_the_lab(start_lab, campus, tmp_path):
    lab, folder = start_lab(campus), tmp_path / "checkout"
    env = docs.workspace(folder) | {"OFFPEAK_URL": lab.controller.url}
    for place, block in docs.blocks("sh live"):
        script = block.replace("http://127.0.0.1:8080", lab.controller.url)
        done = subprocess.run(
            docs.shell(script), cwd=folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{place}: {done.stderr}"
        assert done.stdout, place
