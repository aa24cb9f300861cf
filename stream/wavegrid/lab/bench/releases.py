"""The commands that start this release's Python, and another's to compare it with."""

import os
import sys

THIS_RELEASE = sys.executable, "-P"


def other_release() -> tuple[str, ...] | None:
    """It is kept from this one's `PYTHONPATH`."""
    python = os.environ.get("WAVEGRID_BENCH_AGAINST")
    return (python, "-P", "-E") if python else None
