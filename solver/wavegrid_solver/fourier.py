"""Multiplies a field by a stationary matrix: an FFT, a product and an inverse FFT.

SciPy's wheels use only the narrowest vector instructions, and the libraries that use more are
under the GPL. This takes eight transforms at a time, and about a third as long. It is Stockham's
algorithm. Two real columns go through it as one complex one, and an
inverse is a forward transform that is read backwards.
"""

import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from wavegrid_solver.compiled import Float32Matrix, Indices, jit_helper, jit_unchecked
from wavegrid_solver.simd import (
    LANES,
    WIDTH,
    add,
    conjugate_of,
    load,
    load_at,
    store,
    store_at,
    subtract,
    times,
    times_i,
    times_real,
    transpose,
    twiddle,
)

_SIN_THIRD = math.sin(2 * math.pi / 3)
_COS_1, _COS_2 = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_1, _SIN_2 = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)


class _Plan(NamedTuple):
    radices: Indices
    twiddles: Float32Matrix
    """The twiddle factors `exp(-2 pi i k / n)` by k, as real and imaginary parts."""


def filtered(field: Float32Matrix, spectrum: Float32Matrix) -> Float32Matrix:
    """`irfft2(rfft2(field) * spectrum)`, for sides with no prime factor over 5."""
    rows, columns = field.shape
    if spectrum.shape != (rows, columns // 2 + 1):
        raise ValueError(f"a spectrum of shape {spectrum.shape} is not for {field.shape}")
    return _filtered(field, spectrum, _plan(rows), _plan(columns))


def kernel_of(spectrum: Float32Matrix, shape: tuple[int, int]) -> Float32Matrix:
    """The matrix's entries by lag."""
    impulse = np.zeros(shape, np.float32)
    impulse[0, 0] = 1
    return filtered(impulse, spectrum)


def fitting_size(least: int) -> int:
    """The smallest size of at least `least` that `filtered` accepts."""
    return next(size for size in count(least) if 30 ** size.bit_length() % size == 0)


@lru_cache(maxsize=64)
def _plan(size: int) -> _Plan:
    radices, left = [], size
    for radix in (4, 2, 3, 5):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    if left != 1:
        raise ValueError(f"{size} has a prime factor over 5")
    angles = -2 * np.pi / size * np.arange(size)
    factors = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)
    return _Plan(np.array(radices, np.intp), factors)


@jit_helper
def _transformed(source: Float32Matrix, target: Float32Matrix, plan: _Plan) -> Float32Matrix:
    """The DFT down the rows of `source`. Overwrites both arrays, and returns the result."""
    factors, done = plan.twiddles, 1
    for radix in plan.radices:
        stride = len(factors) // radix
        for start in range(0, stride, done):
            for at in range(start, start + done):
                to = at + (radix - 1) * start
                a, b = load(source, at), load(source, at + stride)
                if radix == 2:
                    store(target, to, add(a, b))
                    store(target, to + done, twiddle(subtract(a, b), factors, start))
                elif radix == 4:
                    c, d = load(source, at + 2 * stride), load(source, at + 3 * stride)
                    even, odd, cross = add(a, c), subtract(a, c), times_i(subtract(b, d), -1.0)
                    store(target, to, add(even, add(b, d)))
                    store(target, to + done, twiddle(add(odd, cross), factors, start))
                    store(
                        target,
                        to + 2 * done,
                        twiddle(subtract(even, add(b, d)), factors, 2 * start),
                    )
                    store(
                        target,
                        to + 3 * done,
                        twiddle(subtract(odd, cross), factors, 3 * start),
                    )
                elif radix == 3:
                    c = load(source, at + 2 * stride)
                    mean = add(a, times(add(b, c), -0.5))
                    cross = times_i(subtract(c, b), _SIN_THIRD)
                    store(target, to, add(a, add(b, c)))
                    store(target, to + done, twiddle(add(mean, cross), factors, start))
                    store(
                        target,
                        to + 2 * done,
                        twiddle(subtract(mean, cross), factors, 2 * start),
                    )
                else:
                    c, d = load(source, at + 2 * stride), load(source, at + 3 * stride)
                    e = load(source, at + 4 * stride)
                    outer = add(b, e)
                    inside = add(c, d)
                    wide = subtract(e, b)
                    close = subtract(d, c)
                    store(target, to, add(a, add(outer, inside)))
                    mean = add(a, add(times(outer, _COS_1), times(inside, _COS_2)))
                    cross = add(times_i(wide, _SIN_1), times_i(close, _SIN_2))
                    store(target, to + done, twiddle(add(mean, cross), factors, start))
                    store(
                        target,
                        to + 4 * done,
                        twiddle(subtract(mean, cross), factors, 4 * start),
                    )
                    mean = add(a, add(times(outer, _COS_2), times(inside, _COS_1)))
                    cross = subtract(times_i(wide, _SIN_2), times_i(close, _SIN_1))
                    store(target, to + 2 * done, twiddle(add(mean, cross), factors, 2 * start))
                    store(
                        target,
                        to + 3 * done,
                        twiddle(subtract(mean, cross), factors, 3 * start),
                    )
        source, target, done = target, source, done * radix
    return source


@jit_unchecked
def _filtered(
    field: Float32Matrix, spectrum: Float32Matrix, down: _Plan, along: _Plan
) -> Float32Matrix:
    rows, columns = field.shape
    half, blocks = rows // 2 + 1, -(-columns // WIDTH)
    # Between the two axes: `[block of frequencies down the rows, column, lane]`
    middle = np.empty((-(-half // LANES), blocks * WIDTH, WIDTH), np.float32)
    work = np.zeros((2, max(rows, columns), WIDTH), np.float32)
    given, spare, tile = work[0], work[1], np.empty((WIDTH, WIDTH), np.float32)
    second, result = tile[LANES:], np.empty_like(field)

    for block in range(blocks):
        first, width = block * WIDTH, min(columns - block * WIDTH, WIDTH)
        for row in range(rows):
            if width == WIDTH:
                store(given, row, load_at(field, row * columns + first))
                continue
            for lane in range(WIDTH):
                given[row, lane] = field[row, first + lane] if lane < width else 0
        both = _transformed(given, spare, down)
        for group in range(len(middle)):
            for lane in range(LANES):
                k = min(group * LANES + lane, half - 1)
                one, mirror = load(both, k), conjugate_of(both, rows - k if k else 0)
                store(tile, lane, add(one, mirror))
                store(second, lane, times_i(subtract(mirror, one), 1.0))
            transpose(tile, middle[group], first)
            transpose(second, middle[group], first + LANES)

    for group in range(len(middle)):
        for lane in range(LANES):
            k = min(group * LANES + lane, half - 1)
            mirrored = spectrum[rows - k if k else 0]
            for column in range(spectrum.shape[1]):
                given[np.uintp(columns - column if column else 0), lane] = mirrored[column]
                given[column, lane] = spectrum[k, column]
        own = middle[group]
        waves = _transformed(own, spare, along)
        for column in range(columns):
            scaled = times_real(load(waves, column), load(given, column))
            store(given, column, times(scaled, 0.5 / field.size))
        backwards = _transformed(given, spare, along)
        for column in range(columns):
            store(own, column, load(backwards, columns - column if column else 0))

    for block in range(blocks):
        first, width = block * WIDTH, min(columns - block * WIDTH, WIDTH)
        for group in range(len(middle)):
            transpose(middle[group, first:], tile, 0)
            transpose(middle[group, first + LANES :], tile, LANES)
            for lane in range(min(half - group * LANES, LANES)):
                k = group * LANES + lane
                store(
                    given,
                    k,
                    add(conjugate_of(tile, lane), times_i(conjugate_of(second, lane), 1.0)),
                )
                store(
                    given,
                    rows - k if k else 0,
                    add(load(tile, lane), times_i(load(second, lane), 1.0)),
                )
        both = _transformed(given, spare, down)
        for row in range(rows):
            if width == WIDTH:
                store_at(result, row * columns + first, load(both, row))
                continue
            for lane in range(width):
                result[row, first + lane] = both[row, lane]
    return result
