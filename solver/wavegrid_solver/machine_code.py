"""Keeps compiled functions on disk, so that a process starts without compiling.

Installing fills a folder in the package. What that lacks, as on another kind of processor, is
compiled once and kept there, or else in the user's cache. Numba's own cache would not read a
package that it cannot write to, nor notice that a constant from another file has changed.
"""

import hashlib
import os
import pickle  # noqa: TID251  (This is the program's own code, and not a format for data.)
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

INSTALLED = Path(__file__).with_name("_machine_code")
_DIGEST_BYTES = 32


class Shelf(NullCache):  # type: ignore[misc]
    """One function's place. A file is code, as a `.pyc` is, and starts with its own SHA-256."""

    def __init__(self, name: str, source: bytes, signature: tuple[Any, ...]) -> None:
        self._name, self._source, self._signature = name, source, signature
        self.file: Path | None = None

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> Any:
        for file in self._files(signature, context):
            with suppress(OSError):
                content = file.read_bytes()
                digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if hashlib.sha256(code).digest() == digest:
                    rtsys.initialize(context)
                    self.file = file
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: tuple[Any, ...], result: Any) -> None:
        # Numba also keeps a form for linking, which would take most of the time to load.
        (name, kind, (machine_code, _)), *rest = result._reduce()
        outline = f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}'
        library = name, kind, (machine_code, parse_assembly(outline).as_bitcode())
        code = serialize.dumps((library, *rest))
        for file in self._files(signature, result.target_context):
            with suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                partial = file.with_suffix(f".{uuid.uuid4().hex}")
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                self.file = partial.replace(file)
                return

    def _files(self, signature: tuple[Any, ...], context: Any) -> list[Path]:
        if signature != self._signature:
            return []
        processor = repr(context.codegen().magic_tuple()).encode()
        name = f"{self._name}.{hashlib.sha256(self._source + processor).hexdigest()[:24]}.bin"
        folders = [INSTALLED]
        with suppress(RuntimeError):  # A container's user may have no home.
            cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folders.append(Path(cache, "wavegrid", "machine_code"))
        return [folder / name for folder in folders]
