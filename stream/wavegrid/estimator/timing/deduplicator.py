"""Drops exact copies of reports, which at-least-once delivery and shared receivers produce."""

import hashlib
import math
import secrets
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.sorting import MIXER, numbered
from wavegrid.estimator.timing.downsampling import thinned
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, jit
from wavegrid_solver.grid import Lattice

# Beyond this many, the oldest ticks are forgotten. A copy that comes later still does little harm,
# since a cell holds a mean.
MAX_REMEMBERED = 24_000
_CHECKPOINTED = 1_000
_NO_MARKS = np.empty(0, np.uint64)
_SALT = secrets.randbits(62) | 1  # So that no feed can crowd one slot of a hash table


@lru_cache(maxsize=16_384)
def source_key(vehicle_id: str) -> int:
    """A number for an id, the same in every process and exact as a float. 0 stands for none."""
    if not vehicle_id:
        return 0
    digest = hashlib.blake2b(vehicle_id.encode(errors="surrogatepass"), digest_size=6).digest()
    return int.from_bytes(digest) | 1


def source_keys(vehicle_ids: NDArray[np.object_], by_key: dict[int, str] | None = None) -> Floats:
    """It also notes each id in `by_key`. Rows that share one string object are keyed once."""
    number, firsts = _by_address(np.frombuffer(vehicle_ids.tobytes(), np.intp).copy())
    names = vehicle_ids[firsts].tolist()
    keys = list(map(source_key, names))
    if by_key is not None:
        by_key.update(zip(keys, names, strict=True))
    return np.array(keys, float)[number]


@jit
def _by_address(addresses: Indices) -> tuple[Indices, Indices]:
    return numbered(addresses)


class Deduplicator:
    def __init__(self, tick_s: float, thin_for: Lattice | None = None) -> None:
        self._tick_s, self._thin_for = float(tick_s), thin_for
        self._seen: dict[int, NDArray[np.uint64]] = {}
        self._size = 0

    def drop(self, probes: Probes, oldest_tick: int) -> tuple[Probes, int]:
        """The reports not seen before, in their order and perhaps `thinned`. Then the copies."""
        if not len(probes):
            return probes, 0
        source = source_keys(probes.vehicle_id)
        columns = probes.time_s, probes.position_m, probes.speed_kmh
        marks, ticks, first, last = _fingerprints(source, *columns, self._tick_s)
        touched = [first] if first == last else sorted(set(ticks.tolist()))
        seen = [self._seen.get(tick, _NO_MARKS) for tick in touched]
        fresh = _first_seen(np.concatenate(seen), marks, _SALT)
        if copies := len(marks) - len(fresh):
            marks, ticks = marks[fresh], ticks[fresh]
        for tick, before in zip(touched, seen, strict=True):
            own = marks[ticks == tick] if len(touched) > 1 else marks
            self._seen[tick] = np.concatenate([before, own]) if len(before) else own
        self._size += len(marks)
        while self._seen and (
            (tick := min(self._seen)) < oldest_tick or self._size > MAX_REMEMBERED
        ):
            self._size -= len(self._seen.pop(tick))
        if self._thin_for:
            fresh = thinned(probes, source, fresh, self._thin_for)
        return probes if len(fresh) == len(probes) else probes[fresh], copies

    def state(self) -> list[Any]:
        """The newest ticks only. Fingerprints do not compress, and most copies come at once."""
        kept, size = [], 0
        for tick in sorted(self._seen, reverse=True):
            kept.append([tick, self._seen[tick]])
            if (size := size + len(self._seen[tick])) >= _CHECKPOINTED:
                break
        return kept

    def load(self, state: list[Any]) -> None:
        self._seen = dict(state)
        self._size = sum(map(len, self._seen.values()))


@jit
def _fingerprints(
    source: Floats, time_s: Floats, position_m: Floats, speed_kmh: Floats, tick_s: float
) -> tuple[NDArray[np.uint64], Indices, int, int]:
    """With the tick that each report is from, and the first and the last of those."""
    marks, ticks = np.empty(len(source), np.uint64), np.empty(len(source), np.intp)
    for row in range(len(source)):
        mark = np.uint64(source[row])
        for value in (time_s[row], position_m[row], speed_kmh[row]):
            mark = (mark ^ np.float64(value).view(np.uint64)) * MIXER
            mark ^= mark >> np.uint64(29)
        marks[row], ticks[row] = mark, math.floor(time_s[row] / tick_s)
    return marks, ticks, int(min(ticks)), int(max(ticks))


@jit
def _first_seen(before: NDArray[np.uint64], marks: NDArray[np.uint64], salt: int) -> Indices:
    """The rows whose mark is neither among those before nor in an earlier row."""
    slots = 16
    while slots < 2 * (len(before) + len(marks)):
        slots *= 2
    table, rows, count = np.zeros(slots, np.uint64), np.empty(len(marks), np.intp), 0
    for row in range(-len(before), len(marks)):
        mark = (before[row] if row < 0 else marks[row]) | np.uint64(1)  # 0 is a free slot.
        slot = np.intp(mark * np.uint64(salt) >> np.uint64(40)) & (slots - 1)
        while table[slot] and table[slot] != mark:
            slot = (slot + 1) & (slots - 1)
        if row >= 0 and not table[slot]:
            rows[count] = row
            count += 1
        table[slot] = mark
    return rows[:count]
