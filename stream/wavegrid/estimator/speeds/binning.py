"""Puts a tick's samples into the cells of the oblique grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid_solver.compiled import Float32Array, Floats, Indices, Mask, jit
from wavegrid_solver.grid import Lattice, locate

REPORT, PATH, DETECTOR = range(3)  # The kinds of sample
_KINDS = 3
_UNWEIGHTED = 3  # While binning, a further kind: the reports that share one pass
_OLDEST_COLUMN = -1024  # Far before the window. It bounds the work after a long silence.
_SOURCES = 2**15 - 1  # A cell keeps a short number for its source. Collisions do little harm.


class Samples(NamedTuple):
    """Speeds on the road. The columns are those of `Reports`, and the kind of each sample."""

    time_s: Floats
    position_m: Floats
    speed_kmh: Floats
    weight: Floats
    confirmed: Mask
    source: Indices
    kind: NDArray[np.int8]


NO_SAMPLES = Samples(*(np.empty(0, kind) for kind in (*[float] * 4, bool, np.intp, np.int8)))


class Binned(NamedTuple):
    """One entry for each kind of sample in each cell, the oldest column first."""

    row: Indices
    column: Indices
    weight: Float32Array
    weighted_kmh: Float32Array
    """The sum of weight times speed."""
    confirmed: Float32Array
    """The weight of the confirmed samples."""
    kind: NDArray[np.int8]
    source: NDArray[np.int16]
    """Of the cell's newest sample with an id, so it does not depend on what ids are hashed to."""


@jit
def binned(samples: Samples, lattice: Lattice, start_s: float) -> Binned:
    """`start_s` is the time at which column 0 begins. Samples with no weight share one pass."""
    time_s, position_m, source = samples.time_s, samples.position_m, samples.source
    cell, lowest, highest = np.empty(len(time_s), np.intp), 0, -1
    for index in range(len(cell)):
        row, column = locate(lattice, time_s[index] - start_s, position_m[index])
        at = cell[index] = max(column, _OLDEST_COLUMN) * lattice.rows + row
        lowest, highest = (min(lowest, at), max(highest, at)) if index else (at, at)

    slots, used = np.zeros(highest - lowest + 1, np.int32), 0  # By cell, from 1
    for index in range(len(cell)):
        if not slots[cell[index] - lowest]:
            used += 1
            slots[cell[index] - lowest] = used
    sums, newest = np.zeros((3, used + 1, _KINDS + 1)), np.full(used + 1, -1)
    weights, weighted_kmh, confirmed = sums[0], sums[1], sums[2]
    for index in range(len(cell)):
        slot, weight, kind = slots[cell[index] - lowest], samples.weight[index], samples.kind[index]
        if math.isnan(weight):
            weight, kind = 1.0, _UNWEIGHTED
        weights[slot, kind] += weight
        weighted_kmh[slot, kind] += weight * samples.speed_kmh[index]
        confirmed[slot, kind] += weight * samples.confirmed[index]
        last = newest[slot]
        newer = (time_s[index] - time_s[last] or position_m[index] - position_m[last]) >= 0
        if last < 0 or not source[last] or (source[index] and newer):
            newest[slot] = index

    count = 0
    for slot in range(1, used + 1):
        for each in (weights, weighted_kmh, confirmed):
            each[slot, REPORT] += each[slot, _UNWEIGHTED] / max(weights[slot, _UNWEIGHTED], 1)
        for kind in range(_KINDS):
            count += weights[slot, kind] > 0
    place, totals = np.empty((2, count), np.intp), np.empty((3, count), np.float32)
    kinds, sources, entry = np.empty(count, np.int8), np.empty(count, np.int16), 0
    cells = Binned(place[0], place[1], totals[0], totals[1], totals[2], kinds, sources)
    for at, slot in enumerate(slots):
        for kind in range(_KINDS if slot else 0):
            if weights[slot, kind] > 0:
                cells.column[entry], cells.row[entry] = divmod(at + lowest, lattice.rows)
                key = source[newest[slot]]
                cells.kind[entry], cells.source[entry] = kind, key % _SOURCES + (key > 0)
                cells.weight[entry] = weights[slot, kind]
                cells.weighted_kmh[entry] = weighted_kmh[slot, kind]
                cells.confirmed[entry] = confirmed[slot, kind]
                entry += 1
    return cells
