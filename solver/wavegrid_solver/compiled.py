"""Decorators that compile a function to machine code with Numba, and the types of its arguments.

A `jit` function is compiled when its module is imported, for the types in its annotations, unless
`jit_cache` already has it. An array is C-contiguous, and has one axis unless its type says
otherwise. Numbers are converted. Other types work too, but are compiled at their first call.
Arguments are passed by position.
"""

import math
import sys
from collections.abc import Callable
from enum import Enum, EnumType
from functools import wraps
from pathlib import Path
from types import CodeType, ModuleType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import NDArray

from wavegrid_solver import jit_cache

Function = TypeVar("Function", bound=Callable[..., Any])

Floats = NDArray[np.float64]
Table = Annotated[Floats, 2]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Float32Array = NDArray[np.floating[Any]]  # float32, which is accurate enough and twice as fast
Float32Matrix = Annotated[Float32Array, 2]
Float32Stack = Annotated[Float32Array, 3]

FALLBACKS: list[Any] = []
"""Each function's dispatcher for other types than the annotated ones. Tests must not use them."""
_VERSIONS = sys.version_info[:2], numba.__version__


def jit(function: Function) -> Function:
    """Compiles with bounds checks. A division by zero gives infinity, as in NumPy."""
    return _compile(function, boundscheck=True)


def jit_unchecked(function: Function) -> Function:
    """Compiles without bounds checks, so that long loops can use vector instructions."""
    # Sums may be reordered, but NaN and infinity keep their meaning.
    return _compile(function, boundscheck=False, fastmath={"reassoc", "contract", "nsz"})


def jit_helper(function: Function) -> Function:
    """Marks a function that compiled functions may call. It is compiled into each caller."""
    return cast(Function, _njit(function, boundscheck=True))


def _njit(function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    # NUMBA_DISABLE_JIT is meant for the host program's code. Ours cannot run without compiling.
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        return numba.njit(*signature, error_model="numpy", **options)(function)
    finally:
        numba.config.DISABLE_JIT = disabled


def _compile(function: Function, **options: Any) -> Function:
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_type(hint) for name, hint in hints.items() if name != "return")
    annotated, fallback = _njit(function, **options), _njit(function, **options)
    settings = options["boundscheck"], sorted(options.get("fastmath", ()))
    fields = [_source(hint, []) for hint in hints.values() if hasattr(hint, "_fields")]
    key = repr([_VERSIONS, settings, signature, fields, _source(annotated, [])])
    if not jit_cache.load(annotated, key):
        jit_cache.warn_once(
            "compiling wavegrid for this processor and this version of Numba, which can take two "
            "minutes. Later starts reuse the result"
        )
        annotated = _njit(function, [signature], **options)
        jit_cache.save(annotated, key)
    FALLBACKS.append(fallback)

    @wraps(function)
    def call(*args: Any) -> Any:
        try:
            return annotated(*args)
        except TypeError:
            return fallback(*args)

    return cast(Function, call)


def _type(hint: Any) -> Any:
    """The Numba type for an annotation."""
    if fields := getattr(hint, "_fields", None):
        hints = get_type_hints(hint, include_extras=True)
        return numba.types.BaseTuple.from_types([_type(hints[name]) for name in fields], hint)
    if hint in (int, float, bool):
        return numba.typeof(hint())
    array, axes = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    scalar = get_args(array)[-1]
    scalar = get_args(scalar)[0] if get_origin(scalar) is np.dtype else scalar
    dtype = np.float32 if get_origin(scalar) is np.floating else scalar
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C")


def _source(value: Any, names: list[str]) -> Any:
    """The cache key of a value that compiled code uses: its code, and all that the code refers to.

    Numba copies constants and helpers into the machine code, also those of other files. Paths, line
    numbers and comments are left out. `names` are the attributes that may be read from a module.
    """
    if is_jitted(value):
        function = value.py_func
        names = _names(function.__code__)
        used = function.__code__, function.__defaults__, *map(function.__globals__.get, names)
        return [function.__module__, function.__name__, _source(used, names)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, _source(value.co_consts, names)]
    if isinstance(value, ModuleType) and value not in (np, math):
        used = tuple(
            _source(vars(value)[name], [other for other in names if other != name])
            for name in names
            if name in vars(value)
        )
        return [value.__name__, used]
    if isinstance(value, tuple):
        return [getattr(value, "_fields", None), *(_source(each, names) for each in value)]
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.tolist()]
    if isinstance(value, EnumType):
        members: list[Enum] = list(value)
        return [value.__module__, members]
    if file := getattr(value, "source_file", None):  # An operation of `simd`
        return [value.operation_name, Path(file).read_bytes()]
    if isinstance(value, ModuleType) or callable(value):
        return [getattr(value, name, None) for name in ("__module__", "__name__", "_fields")]
    return value


def _names(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]
