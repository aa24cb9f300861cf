"""Limits BLAS to one thread inside a block, and then restores the host program's setting."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_restore: list[tuple[Any, int]] = []


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, found only once loaded)

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are too small to gain from threads, which would compete with other workers.

    The setting belongs to the process, so the first thread in sets it and the last out restores it.
    """
    global _holders
    with _lock:
        if not _holders:
            _restore[:] = [(lib, n) for lib in _libraries() if (n := lib.num_threads) != 1]
            for library, _ in _restore:
                library.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                for library, threads in _restore:
                    library.set_num_threads(threads)
