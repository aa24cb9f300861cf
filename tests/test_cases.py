"""The installed command on made-up traffic, checked by the script that comes with those cases."""

import shlex
import subprocess
import sys

import pytest

from tests.helpers.surroundings import WAVEGRID, unavailable


@pytest.mark.parametrize("chosen", ["--group traffic", "--group files", "--group missing_evidence"])
def test_every_case_holds(data, chosen):
    script = data.parent / "cases" / "check.py"
    if not script.exists():
        unavailable(f"no {script}")
    call = [sys.executable, script, "--wavegrid", shlex.join(WAVEGRID), *chosen.split()]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    assert done.stdout.endswith("short: none\n"), done.stdout + done.stderr
