"""How much memory a process, or one object in it, holds."""

import gc
import mmap
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np


def resident_mb() -> float | None:
    """The process's resident memory, or None on a system without /proc."""
    gc.collect()
    statm = Path("/proc/self/statm")
    return int(statm.read_text().split()[1]) * mmap.PAGESIZE / 1e6 if statm.exists() else None


def reachable_mb(root: object) -> float:
    """All that an object keeps alive, apart from code and what code keeps."""
    seen, waiting, total = {id(root): root}, [root], 0
    while waiting:
        item = waiting.pop()
        total += sys.getsizeof(item)
        held = gc.get_referents(item)
        if isinstance(item, np.ndarray):
            held = [item.base, *(item.flat if item.dtype == object else ())]
        for child in held:
            if id(child) not in seen and not isinstance(child, type | ModuleType | FunctionType):
                seen[id(child)] = child
                waiting.append(child)
    return total / 1e6
