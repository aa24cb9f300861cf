"""Compiles the estimator while the package is built, so that no run has to."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# These share little, so they are compiled in parallel.
_PARTS = "screening.screen", "speeds.samples", "speeds.warm_solver", "traffic.conditions"
_LIST_FILES = """
import wavegrid.estimator.estimator, wavegrid.model.messages.tenths
from wavegrid_solver.jit_cache import FILES
print(*FILES, sep="\\n")
"""


class Compile(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(self._run, (f"import wavegrid.estimator.{part}" for part in _PARTS)))
        files = map(Path, self._run(_LIST_FILES).splitlines())
        if version != "editable":
            for file in files:
                build_data["force_include"][str(file)] = (
                    f"wavegrid_solver/_machine_code/{file.name}"
                )

    def _run(self, code: str) -> str:
        roots = [str(Path(self.root, name)) for name in ("solver", "stream")]
        call = [sys.executable, "-c", f"import sys; sys.path[:0] = {roots!r}\n{code}"]
        return subprocess.run(call, check=True, stdout=subprocess.PIPE, text=True).stdout
