"""Prevents an output file from overwriting an input."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from wavegrid.model.errors import WavegridError


def refuse_to_overwrite(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    """Raises if an output is an input, also through a link or redirected standard input."""
    read = [status for path in inputs if path and (status := _status(path))]
    for path in outputs:
        if path.is_file() and any(os.path.samestat(path.stat(), status) for status in read):
            raise WavegridError(
                f"{path} is an input, and would be overwritten: choose another --out"
            )


def _status(path: Path) -> os.stat_result | None:
    try:
        return os.fstat(sys.stdin.fileno()) if str(path) == "-" else path.stat()
    except (OSError, ValueError):
        return None
