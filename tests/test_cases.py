"""The installed command on made-up traffic, checked by the script that comes with those cases."""

import shlex
import subprocess
import sys

import pytest

from tests.helpers.surroundings import WAVEGRID, unavailable


@pytest.mark.parametrize("group", ["traffic", "files", "missing_evidence", "real_files"])
def test_every_case_holds(data, group):
    script = data.parent / "cases" / "check.py"
    if not script.exists():
        unavailable(f"no {script}")
    call = [sys.executable, script, "--wavegrid", shlex.join(WAVEGRID), "--group", group]
    if group == "real_files":
        call += ["--cases", script.parent / group / "cases.toml"]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    assert done.stdout.endswith("short: none\n"), done.stdout + done.stderr
