"""What the tests need from their surroundings."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests" / "released"
WAVEGRID = [sys.executable, "-m", "wavegrid"]


def unavailable(reason):
    """Skips a test that lacks something, except in CI, where nothing may be lacking."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def run_wavegrid(*arguments, **options):
    call = [*WAVEGRID, *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, check=False, **options)


def checkout_of_release(release, folder):
    """Extracts a release's source and examples from the git history, and returns the folder."""
    call = ["git", "archive", release, "stream", "solver", "examples", "pyproject.toml"]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        unavailable(f"the history lacks {release}: run git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    return folder
