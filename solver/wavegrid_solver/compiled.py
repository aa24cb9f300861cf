"""Turns a function's loops into machine code, with Numba.

A `jit` function is built when its module is imported, for the types in its annotations, or
else loaded from `machine_code`. An array is C-contiguous, and has one axis unless its type says
otherwise. Other types work too, but stop to be compiled at their first call. Arguments go by
position.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import CodeType, ModuleType
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from wavegrid_solver import doorway
from wavegrid_solver.machine_code import Shelf

Function = TypeVar("Function", bound=Callable[..., Any])

Floats = NDArray[np.float64]
Table = Annotated[Floats, 2]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Float32Array = NDArray[np.floating[Any]]  # float32, which is accurate enough and twice as fast
Float32Matrix = Annotated[Float32Array, 2]
Float32Stack = Annotated[Float32Array, 3]


class Built(NamedTuple):
    annotated: Any
    """The Numba dispatcher for the types in the annotations."""
    others: Any


FUNCTIONS: list[Built] = []
_TOOLS = sys.version_info[:2], numba.__version__, Path(doorway.__file__).read_bytes()
# Sums may be reordered, but NaN and infinity keep their meaning.
_UNCHECKED = {"boundscheck": False, "fastmath": {"reassoc", "contract", "nsz"}}


def jit(function: Function) -> Function:
    """An index out of range raises `IndexError`. A division by zero gives infinity, as in NumPy."""
    return _built(function, boundscheck=True)


def jit_unchecked(function: Function) -> Function:
    """For the longest loops, which take several values at a time. No index is checked."""
    return _built(function, **_UNCHECKED)


def jit_helper(function: Function) -> Function:
    """What compiled functions may call. It is built into each, and kept nowhere on its own."""
    return cast(Function, _dispatcher(function, boundscheck=True))


def machine_code_files() -> list[Path]:
    """Of the functions that have been imported."""
    return [file for each in FUNCTIONS if (file := each.annotated._cache.file)]


def _dispatcher(function: Callable[..., Any], pipeline: Any = Compiler, **options: Any) -> Any:
    """As `numba.njit`, which would heed a `NUMBA_DISABLE_JIT` that is meant for the user's code."""
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return CPUDispatcher(function, targetoptions=options, pipeline_class=pipeline)


def _built(function: Function, **options: Any) -> Function:
    dispatcher = _dispatcher(function, doorway.Pipeline, **options)
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_type(hint) for name, hint in hints.items() if name != "return")
    made_of = repr([signature, _contents(dispatcher), _TOOLS])
    name = f"{function.__module__}.{function.__name__}"
    dispatcher._cache = Shelf(name, hashlib.sha256(made_of.encode()).digest(), signature)
    machine_code, others = dispatcher.compile(signature), _dispatcher(function, **options)
    FUNCTIONS.append(Built(dispatcher, others))

    @wraps(function)
    def call(*args: Any) -> Any:
        try:
            return machine_code(*args)
        except TypeError:
            return others(*args)

    return cast(Function, call)


def _type(hint: Any) -> Any:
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


def _contents(value: Any) -> Any:
    """All that its machine code depends on. Constants and inner functions are built into it."""
    if isinstance(value, CPUDispatcher):
        function, options = value.py_func, value.targetoptions
        used = list(map(function.__globals__.get, _names(function.__code__)))
        built = [each.annotated.py_func for each in FUNCTIONS]
        if any(getattr(each, "__wrapped__", None) in built for each in used):
            raise TypeError(
                f"{function.__name__} calls a compiled function that is not `jit_helper`"
            )
        settings = options["boundscheck"], sorted(options.get("fastmath", ()))
        return [
            function.__module__,
            function.__name__,
            settings,
            *map(_contents, (function.__code__, *used)),
        ]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, *map(_contents, value.co_consts)]
    if file := getattr(value, "source_file", None):  # An operation of `lanes`
        return Path(file).read_bytes()
    if isinstance(value, ModuleType):
        return value.__name__
    return value.tolist() if isinstance(value, np.ndarray) else getattr(value, "_fields", value)


def _names(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]
