"""Stores compiled functions on disk, so that a process starts without compiling.

This is the only file that uses private parts of Numba. If a version of Numba changes them, `load`
finds nothing, `save` logs a warning, and the functions are compiled at every start.

Numba's own cache cannot search several folders, does not detect a damaged file, and also loads each
function's LLVM code, which is slow. Its locator classes are a setting of the whole process.
"""

import hashlib
import logging
import os
import pickle  # noqa: TID251  (This is the program's own code, and not a format for data.)
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

INSTALLED = Path(__file__).with_name("_machine_code")
FILES: list[Path] = []
"""The files that this process has loaded or saved."""
_DIGEST_BYTES = 32


def load(dispatcher: Any, key: str) -> bool:
    """Gives a new dispatcher its stored code, as its only signature. False if there is none."""
    with suppress(Exception):  # The caller compiles instead.
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        name = _file_name(dispatcher, key)
        for folder in _folders():
            if code := _read(folder / name):
                rtsys.initialize(context := dispatcher.targetctx)
                dispatcher.add_overload(CompileResult._rebuild(context, *pickle.loads(code)))
                dispatcher.disable_compile()
                FILES.append(folder / name)
                return True
    return False


def save(dispatcher: Any, key: str) -> None:
    """Stores a dispatcher's only signature in the first folder that can be written."""
    try:
        name, code = _file_name(dispatcher, key), _serialized(dispatcher)
    except Exception:
        warn_once(f"Numba {numba.__version__} cannot store compiled code: use an older version")
        return
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(0o777 if folder == INSTALLED else 0o700, parents=True, exist_ok=True)
            if folder == INSTALLED or _is_private(folder.lstat()):
                partial = folder / f"{name}.{uuid.uuid4().hex}"
                partial.touch(0o644, exist_ok=False)
                partial.write_bytes(_digest(name, code) + code)
                FILES.append(partial.replace(folder / name))
                return
    warn_once("compiled code cannot be stored: set XDG_CACHE_HOME to a writable folder")


@cache
def warn_once(message: str) -> None:
    logging.getLogger("wavegrid").warning(message, extra={"event": "compiling"})


def _serialized(dispatcher: Any) -> bytes:
    from llvmlite.binding import parse_assembly
    from numba.core.serialize import dumps

    [result] = dispatcher.overloads.values()
    (name, kind, (machine_code, _)), *rest = result._reduce()
    # The LLVM code is only for linking into other functions, so an empty function replaces it.
    stub = f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}'
    return dumps(((name, kind, (machine_code, parse_assembly(stub).as_bitcode())), *rest))


def _file_name(dispatcher: Any, key: str) -> str:
    processor, function = dispatcher.targetctx.codegen().magic_tuple(), dispatcher.py_func
    digest = hashlib.sha256(f"{key}{processor}".encode()).hexdigest()
    return f"{function.__module__}.{function.__name__}.{digest[:24]}.bin"


def _folders() -> Iterator[Path]:
    yield INSTALLED
    with suppress(RuntimeError):  # A container's user may have no home.
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        yield Path(user_cache, "wavegrid", "machine_code")
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"wavegrid-{os.geteuid() if os.name == 'posix' else 0}")


def _read(file: Path) -> bytes | None:
    """A file is code that will run. The package's own files are as trusted as its source."""
    with suppress(OSError):
        installed = file.parent == INSTALLED
        if installed or _is_private(file.parent.lstat()):
            with file.open("rb") as opened:
                if installed or _is_private(os.fstat(opened.fileno())):
                    digest, code = opened.read(_DIGEST_BYTES), opened.read()
                    return code if digest == _digest(file.name, code) else None
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to it. On Windows, the folders are per user."""
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
