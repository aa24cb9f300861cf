"""Eight complex numbers as one value, for compiled functions: the real parts, then the imaginary.

Numba does not vectorise a loop that writes to several rows of one array. These operations use the
processor's vector registers directly, through Numba's extension API. Only compiled code calls them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
WIDTH = 2 * LANES  # Of a row of float32 that holds one such value
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSABLE = ("contract",)


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Complex8")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_COMPLEX8, _ROWS = _Type(), types.float32[:, ::1]


def _operation(result: Any, *given: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a Numba intrinsic from a function that takes an LLVM builder and the arguments."""

    def define(write: Callable[..., Any]) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if kind == _ROWS else value
                for kind, value in zip(given, values, strict=True)
            ]
            return write(builder, *values) or context.get_dummy_value()

        def two(typing: Any, first: Any, second: Any) -> Any:
            return result(*given), code

        def three(typing: Any, first: Any, second: Any, third: Any) -> Any:
            return result(*given), code

        operation = intrinsic(two if len(given) == 2 else three)
        operation.source_file, operation.operation_name = __file__, write.__name__  # Its cache key
        return operation

    return define


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), WIDTH)(order))


def _row(builder: Any, rows: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(rows, _VECTOR.as_pointer()), [index])


@_operation(_COMPLEX8, _ROWS, types.intp)
def load(builder: Any, rows: Any, index: Any) -> Any:
    return builder.load(_row(builder, rows, index), align=4)


@_operation(types.void, _ROWS, types.intp, _COMPLEX8)
def store(builder: Any, rows: Any, index: Any, value: Any) -> None:
    builder.store(value, _row(builder, rows, index), align=4)


@_operation(_COMPLEX8, _ROWS, types.intp)
def load_at(builder: Any, matrix: Any, offset: Any) -> Any:
    """Loads from this flat index of a matrix of any width."""
    return builder.load(_row(builder, builder.gep(matrix, [offset]), offset.type(0)), align=4)


@_operation(types.void, _ROWS, types.intp, _COMPLEX8)
def store_at(builder: Any, matrix: Any, offset: Any, value: Any) -> None:
    builder.store(value, _row(builder, builder.gep(matrix, [offset]), offset.type(0)), align=4)


@_operation(_COMPLEX8, _COMPLEX8, _COMPLEX8)
def add(builder: Any, first: Any, second: Any) -> Any:
    return builder.fadd(first, second, flags=_FUSABLE)


@_operation(_COMPLEX8, _COMPLEX8, _COMPLEX8)
def subtract(builder: Any, first: Any, second: Any) -> Any:
    return builder.fsub(first, second, flags=_FUSABLE)


def _times(builder: Any, value: Any, factor: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    return builder.fmul(value, _shuffled(builder, first, first, [0] * WIDTH), flags=_FUSABLE)


def _times_i(builder: Any, value: Any, factor: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    signed = _shuffled(builder, builder.fneg(first), first, [0] * LANES + [WIDTH] * LANES)
    swapped = _shuffled(builder, value, value, [*range(LANES, WIDTH), *range(LANES)])
    return builder.fmul(swapped, signed, flags=_FUSABLE)


times = _operation(_COMPLEX8, _COMPLEX8, types.float32)(_times)
times_i = _operation(_COMPLEX8, _COMPLEX8, types.float32)(_times_i)
"""Multiplies by `i * factor`."""


@_operation(_COMPLEX8, _COMPLEX8, _ROWS, types.intp)
def twiddle(builder: Any, value: Any, pairs: Any, index: Any) -> Any:
    """Multiplies by the complex number in this row of an array of real and imaginary parts."""
    real = builder.gep(pairs, [builder.add(index, index)])
    imaginary = builder.gep(real, [index.type(1)])
    parts = (
        _times(builder, value, builder.load(real)),
        _times_i(builder, value, builder.load(imaginary)),
    )
    return builder.fadd(*parts, flags=_FUSABLE)


@_operation(_COMPLEX8, _ROWS, types.intp)
def conjugate_of(builder: Any, rows: Any, index: Any) -> Any:
    value = builder.load(_row(builder, rows, index), align=4)
    order = [*range(LANES), *range(WIDTH + LANES, 2 * WIDTH)]
    return _shuffled(builder, value, builder.fneg(value), order)


@_operation(_COMPLEX8, _COMPLEX8, _COMPLEX8)
def times_real(builder: Any, value: Any, factors: Any) -> Any:
    """Multiplies each lane by the real part of the same lane of `factors`."""
    return builder.fmul(value, _shuffled(builder, factors, factors, 2 * [*range(LANES)]))


@_operation(types.void, _ROWS, _ROWS, types.intp)
def transpose(builder: Any, source: Any, target: Any, index: Any) -> None:
    """Lane j of the source's row i becomes lane i of the target's row `index + j`."""
    rows = [builder.load(_row(builder, source, index.type(i)), align=4) for i in range(LANES)]
    for bit in (1, 2, 4):  # Each round swaps one bit of the row with that of the lane.
        low = [(WIDTH + lane - bit) if lane & bit else lane for lane in range(WIDTH)]
        high = [(WIDTH + lane) if lane & bit else lane + bit for lane in range(WIDTH)]
        rows = [
            _shuffled(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
            for i in range(LANES)
        ]
    for j, row in enumerate(rows):
        builder.store(row, _row(builder, target, builder.add(index, index.type(j))), align=4)
