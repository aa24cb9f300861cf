"""Runs `wavegrid replay` once for each file and grid, because several scorers ask for the same.

    python cached_replay.py CACHE replay FILE [OPTION ...] --out FOLDER

`CACHE` must be new in each test run. Processes that share it wait for one another's results.
"""

import fcntl
import hashlib
import subprocess
import sys
from pathlib import Path


def main(cache, *arguments):
    command, file, *options, flag, out = arguments
    assert (command, flag) == ("replay", "--out")
    key = hashlib.sha256(repr([Path(file).resolve(), options]).encode()).hexdigest()
    result, finished = Path(cache, key), Path(cache, f"{key}.finished")
    with Path(cache, f"{key}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            call = [sys.executable, "-m", "wavegrid", command, file, *options, flag, result]
            call.append("--no-picture")  # No scorer reads it.
            if status := subprocess.run(call, check=False).returncode:
                sys.exit(status)
            finished.touch()
    Path(out).mkdir(exist_ok=True)
    for each in result.iterdir():
        Path(out, each.name).symlink_to(each)


if __name__ == "__main__":
    main(*sys.argv[1:])
