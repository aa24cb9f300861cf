"""Orders and selects the rows of a table of reports, for compiled functions."""

import math

import numpy as np

from wavegrid_solver.compiled import Floats, Indices, Mask, Table, jit, jit_helper, jit_unchecked

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def largest(values: Floats) -> float:
    """`max()` sets up a general reduction, which takes longer than a tick's values do."""
    return values.item(values.argmax())


def least(values: Floats) -> float:
    return values.item(values.argmin())


@jit_helper
def taken(table: Table, rows: Indices) -> Table:
    """`table[:, rows]`."""
    result = np.empty((len(table), len(rows)))
    for column in range(len(table)):
        for index, row in enumerate(rows):
            result[column, index] = table[column, row]
    return result


@jit_helper
def marked(mask: Mask) -> Indices:
    rows, count = np.empty(len(mask), np.intp), 0
    for row in range(len(mask)):
        rows[count] = row
        count += mask[row]
    return rows[:count]


@jit_helper
def sort_by(values: Floats, rows: Indices) -> None:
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
def by_source_and_time(source: Floats, time_s: Floats) -> Indices:
    """Sources are few and their reports mostly in order, so it groups them, and sorts little."""
    group, firsts = numbered(source)
    keys, ends = np.empty(len(firsts)), np.zeros(len(firsts), np.intp)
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


@jit_unchecked
def merged(
    table: Table, kept: Indices, new: Table, source: int, time: int
) -> tuple[Table, Indices]:
    """The kept rows, which are in the order of those two columns, with the new in their places.

    Then those places.
    """
    order = by_source_and_time(new[source], new[time])
    # Runs of kept rows move as one: where each starts, its length, and where it goes.
    runs, count = np.empty((len(kept), 3), np.uintp), 0
    places, at, joins = np.empty(len(order), np.intp), 0, False
    for index in range(len(order) + 1):
        key = math.inf, math.inf
        if index < len(order):
            key = new[source, order[index]], new[time, order[index]]
        while at < len(kept) and (table[source, kept[at]], table[time, kept[at]]) <= key:
            if joins and kept[at] == kept[at - 1] + 1:
                runs[count - 1, 1] += 1
            else:
                runs[count, 0], runs[count, 1], runs[count, 2] = kept[at], 1, at + index
                count, joins = count + 1, True
            at += 1
        if index < len(order):
            places[order[index]], joins = at + index, False

    result = np.empty((len(new), len(kept) + len(order)))
    for column in range(len(new)):
        old, values = table[column], result[column]
        for run in range(count):
            start, to = runs[run, 0], runs[run, 2]
            for step in range(runs[run, 1]):
                values[to + step] = old[start + step]
        for row, place in enumerate(places):
            values[np.uintp(place)] = new[column, row]
    return result, places


@jit
def among(source: Floats, sources: Floats) -> Mask:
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
