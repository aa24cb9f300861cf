"""The way into a compiled function and out again, which a tick takes a hundred times.

Numba's dispatcher describes every argument to choose among a function's variants, and it calls
back into Python for the class of every array and tuple that is returned. Together that was an
eighth of a tick. Here the machine code checks its own arguments, and remembers the classes.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.np.numpy_support import as_dtype

_BYTE, _INT = ir.IntType(8), ir.IntType(32)
_POINTER, _HEAD = _BYTE.as_pointer(), ir.ArrayType(_BYTE, object.__basicsize__)
# The start of two structs of NumPy's C API: `PyArrayObject_fields` and `PyArray_Descr`.
_ARRAY = ir.LiteralStructType([_HEAD, _POINTER, _INT, *[_POINTER] * 4, _INT])
_AXES, _DTYPE, _FLAGS = 2, 6, 7
_DESCRIPTION = ir.LiteralStructType([_HEAD, _POINTER, _BYTE, _BYTE, _BYTE])
_KIND, _BYTE_ORDER = 2, 4
_PLAIN = 0x1 | 0x100 | 0x400  # C-contiguous, aligned and writeable
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")


class Pipeline(Compiler):  # type: ignore[misc]
    """Its functions raise `TypeError`, before they do anything, for an argument of another type."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        context = self.state.targetctx
        self.state.targetctx = context.subtarget(get_python_api=partial(_Doorway, context))


class _Doorway(PythonAPI):  # type: ignore[misc]
    def to_native_value(self, kind: Any, given: Any) -> Any:
        if isinstance(kind, types.Array):
            fits = self._is_array_of(kind, given)  # Numba goes on to check the size of an item.
        elif isinstance(kind, types.Integer):
            check = self._get_function(ir.FunctionType(_INT, [self.pyobj]), name="PyIndex_Check")
            fits = cgutils.is_true(self.builder, self.builder.call(check, [given]))
        else:
            return super().to_native_value(kind, given)
        builder = self.builder
        value = cgutils.alloca_once(builder, self.context.get_value_type(kind), zfill=True)
        failed = cgutils.alloca_once_value(builder, cgutils.true_bit)
        with builder.if_else(fits, likely=True) as (then, otherwise):
            with then:
                native = super().to_native_value(kind, given)
                builder.store(native.value, value)
                builder.store(native.is_error, failed)
            with otherwise:
                self.err_set_string("PyExc_TypeError", f"an argument is not {kind}")
        return NativeValue(builder.load(value), is_error=builder.load(failed))

    def unserialize(self, pickled: Any) -> Any:
        if not isinstance(pickled, ir.GlobalVariable):  # An exception, known only when it is raised
            return super().unserialize(pickled)
        builder = self.builder
        kept = cgutils.add_global_variable(self.module, self.pyobj, "kept")
        kept.linkage, kept.initializer = "internal", self.get_null_object()
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(kept))):
            builder.store(super().unserialize(pickled), kept)
        self.incref(known := builder.load(kept))
        return known

    def _is_array_of(self, kind: Any, given: Any) -> Any:
        builder, dtype = self.builder, as_dtype(kind.dtype)

        def field(holder: Any, layout: Any, index: int) -> Any:
            struct = builder.bitcast(holder, layout.as_pointer())
            return builder.load(cgutils.gep_inbounds(builder, struct, 0, index))

        def equal(value: Any, number: int) -> Any:
            return builder.icmp_unsigned("==", value, value.type(number))

        fits = cgutils.alloca_once_value(builder, cgutils.false_bit)
        ndarray = self.unserialize(self.serialize_object(np.ndarray))
        with builder.if_then(builder.icmp_unsigned("==", self.get_type(given), ndarray)):
            description = field(given, _ARRAY, _DTYPE)
            every = equal(field(given, _ARRAY, _AXES), kind.ndim)
            for check in (
                equal(builder.and_(field(given, _ARRAY, _FLAGS), _INT(_PLAIN)), _PLAIN),
                equal(field(description, _DESCRIPTION, _KIND), ord(dtype.kind)),
                builder.not_(equal(field(description, _DESCRIPTION, _BYTE_ORDER), _SWAPPED)),
            ):
                every = builder.and_(every, check)
            builder.store(every, fits)
        self.decref(ndarray)
        return builder.load(fits)
