"""Orders and selects the rows of a table of reports, for compiled functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.columns import concatenate, select
from wavegrid_solver.compiled import Floats, Indices, Mask, jit, jit_helper, jit_unchecked

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def largest(values: Floats) -> float:
    """`max()` sets up a general reduction, which takes longer than a tick's values do."""
    return values.item(values.argmax())


def least(values: Floats) -> float:
    return values.item(values.argmin())


@jit_helper
def marked(mask: Mask) -> Indices:
    rows, count = np.empty(len(mask), np.intp), 0
    for row in range(len(mask)):
        rows[count] = row
        count += mask[row]
    return rows[:count]


@jit_helper
def sort_by(values: NDArray[Any], rows: Indices) -> None:
    """Puts the rows in the order of their values. It is a merge sort, so equals keep theirs."""
    spare, width = np.empty_like(rows), 1
    while width < len(rows):
        for start in range(0, len(rows) - width, 2 * width):
            right, stop = start + width, min(start + 2 * width, len(rows))
            if values[rows[right - 1]] <= values[rows[right]]:
                continue
            for index in range(width):
                spare[index] = rows[start + index]
            to = start
            for index in range(width):
                while right < stop and values[rows[right]] < values[spare[index]]:
                    rows[to] = rows[right]
                    to, right = to + 1, right + 1
                rows[to] = spare[index]
                to += 1
        width *= 2


@jit_helper
def numbered(keys: Floats | Indices) -> tuple[Indices, Indices]:
    """Each row's number among the keys in order of appearance, and the first row with each."""
    bits = 4
    while 1 << bits < 2 * len(keys):
        bits += 1
    slots, count = np.zeros(1 << bits, np.int32), 0  # A key's first row, from 1
    number, firsts = np.empty(len(keys), np.intp), np.empty(len(keys), np.intp)
    for row in range(len(keys)):
        slot = np.intp((np.uint64(abs(keys[row])) * MIXER) >> np.uint64(64 - bits))
        while slots[slot] and keys[slots[slot] - 1] != keys[row]:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot]:
            number[row] = number[slots[slot] - 1]
        else:
            slots[slot], firsts[count], number[row] = row + 1, row, count
            count += 1
    return number, firsts[:count]


@jit_helper
def by_source_and_time(source: Floats | Indices, time_s: Floats) -> Indices:
    """Sources are few and their reports mostly in order, so it groups them, and sorts little."""
    group, firsts = numbered(source)
    keys, ends = np.empty(len(firsts), source.dtype), np.zeros(len(firsts), np.intp)
    for row, own in enumerate(group):
        keys[own], ends[own] = source[row], ends[own] + 1

    ranked, start = np.arange(len(keys)), 0
    sort_by(keys, ranked)
    for each in ranked:
        start, ends[each] = start + ends[each], start
    order = np.empty(len(source), np.intp)
    for row, own in enumerate(group):
        order[ends[own]] = row
        ends[own] += 1
    start = 0
    for each in ranked:
        for index in range(start + 1, ends[each]):
            if time_s[order[index]] < time_s[order[index - 1]]:
                sort_by(time_s, order[start : ends[each]])
                break
        start = ends[each]
    return order


def merged(table: Any, kept: Indices, new: Any) -> tuple[Any, Indices]:
    """Merges new rows into the kept rows of a table that is sorted by `source` and `time_s`.

    Also returns where each row came from. The new ones are numbered after those of the table.
    """
    rows = _merge_order(table.source, table.time_s, kept, new.source, new.time_s)
    return select(concatenate(table, new), rows), rows


@jit_unchecked
def _merge_order(
    source: Indices, time_s: Floats, kept: Indices, new_source: Indices, new_time_s: Floats
) -> Indices:
    rows, at = np.empty(len(kept) + len(new_source), np.intp), 0
    for index, new in enumerate(by_source_and_time(new_source, new_time_s)):
        key = new_source[new], new_time_s[new]
        while at < len(kept) and (source[kept[at]], time_s[kept[at]]) <= key:
            rows[at + index] = kept[at]
            at += 1
        rows[at + index] = len(source) + new
    for rest in range(at, len(kept)):
        rows[rest + len(new_source)] = kept[rest]
    return rows


@jit
def among(source: Indices, sources: Indices) -> Mask:
    """`np.isin`, for a column in which a source's rows mostly follow one another."""
    found = np.zeros(len(source), np.bool_)
    for row, key in enumerate(source):
        if row and key == source[row - 1]:
            found[row] = found[row - 1]
        else:
            for other in sources:
                found[row] |= key == other
    return found


@jit_helper
def neighbours(position_m: Floats, rows: Indices, reach_m: float) -> Indices:
    """For each of these rows, how many of them are within reach, itself included."""
    places_m, order = np.empty(len(rows)), np.arange(len(rows))
    for index, row in enumerate(rows):
        places_m[index] = position_m[row]
    sort_by(places_m, order)
    counts, back, front = np.empty_like(order), 0, 0
    for at in order:
        while places_m[order[back]] < places_m[at] - reach_m:
            back += 1
        while front < len(order) and places_m[order[front]] < places_m[at] + reach_m:
            front += 1
        counts[at] = front - back
    return counts
