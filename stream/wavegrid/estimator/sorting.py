"""Orders and selects the rows of a table of reports, for compiled functions."""

import math

import numpy as np

from wavegrid_solver.compiled import Floats, Indices, Mask, Table, compiled, inner, vectorised


@inner
def taken(table: Table, rows: Indices) -> Table:
    """`table[:, rows]`."""
    result = np.empty((len(table), len(rows)))
    for column in range(len(table)):
        for index, row in enumerate(rows):
            result[column, index] = table[column, row]
    return result


@inner
def marked(mask: Mask) -> Indices:
    rows, count = np.empty(len(mask), np.intp), 0
    for row in range(len(mask)):
        rows[count] = row
        count += mask[row]
    return rows[:count]


@inner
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


@inner
def by_source_and_time(source: Floats, time_s: Floats) -> Indices:
    """Sources are few and their reports mostly in order, so it groups them, and sorts little."""
    slots = 16
    while slots < 2 * len(source):
        slots *= 2
    groups, group = np.zeros(slots, np.int32), np.empty(len(source), np.int32)  # From 1
    keys, ends, count = np.empty(len(source) + 1), np.zeros(len(source) + 1, np.intp), 0
    for row, key in enumerate(source):
        slot = (int(key) >> 1) & (slots - 1)  # A key is a hash, and odd.
        while groups[slot] and keys[groups[slot]] != key:
            slot = (slot + 1) & (slots - 1)
        if not groups[slot]:
            count += 1
            groups[slot], keys[count] = count, key
        group[row] = groups[slot]
        ends[groups[slot]] += 1

    ranked, start = np.arange(1, count + 1), 0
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


@vectorised
def merged(table: Table, kept: Indices, new: Table, source: int, time: int) -> Table:
    """The kept rows, which are in the order of those two columns, with the new ones in their places."""
    order = by_source_and_time(new[source], new[time])
    # Runs of kept rows move as one: where each starts, its length, and where it goes.
    runs, count = np.empty((len(kept), 3), np.uintp), 0
    places, at, joins = np.empty(len(order), np.uintp), 0, False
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
            places[index], joins = at + index, False

    result = np.empty((len(new), len(kept) + len(order)))
    for column in range(len(new)):
        old, values = table[column], result[column]
        for run in range(count):
            start, to = runs[run, 0], runs[run, 2]
            for step in range(runs[run, 1]):
                values[to + step] = old[start + step]
        for index, row in enumerate(order):
            values[places[index]] = new[column, row]
    return result


@compiled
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


@inner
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
