"""Drops exact copies of reports, which at-least-once delivery and shared receivers produce."""

import hashlib
import math
import secrets
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wavegrid.estimator.sorting import MIXER, numbered
from wavegrid.estimator.timing.downsampling import downsampled
from wavegrid.model.probes import Probes
from wavegrid_solver.compiled import Floats, Indices, jit
from wavegrid_solver.grid import Lattice

# Beyond this many, the oldest ticks are forgotten. A copy that comes later still does little harm,
# since a cell holds a mean.
MAX_REMEMBERED = 24_000
_CHECKPOINTED = 1_000
_NO_HASHES = np.empty(0, np.uint64)
_SALT = secrets.randbits(62) | 1  # So that no feed can crowd one slot of a hash table

FingerprintsByTick = dict[int, NDArray[np.uint64]]


@lru_cache(maxsize=16_384)
def source_key(vehicle_id: str) -> int:
    """A number for an id, the same in every process. 0 stands for none."""
    if not vehicle_id:
        return 0
    digest = hashlib.blake2b(vehicle_id.encode(errors="surrogatepass"), digest_size=6).digest()
    return int.from_bytes(digest) | 1


def source_keys(vehicle_ids: NDArray[np.object_], by_key: dict[int, str] | None = None) -> Indices:
    """It also notes each id in `by_key`. Rows that share one string object are keyed once."""
    number, firsts = _by_address(np.frombuffer(vehicle_ids.tobytes(), np.intp).copy())
    names = vehicle_ids[firsts].tolist()
    keys = list(map(source_key, names))
    if by_key is not None:
        by_key.update(zip(keys, names, strict=True))
    return np.array(keys, np.intp)[number]


@jit
def _by_address(addresses: Indices) -> tuple[Indices, Indices]:
    return numbered(addresses)


class Deduplicator:
    def __init__(self, tick_s: float, downsample_for: Lattice | None = None) -> None:
        self._tick_s, self._downsample_for = float(tick_s), downsample_for
        self._seen: FingerprintsByTick = {}
        self._size = 0

    def drop(self, probes: Probes, oldest_tick: int) -> tuple[Probes, int]:
        """The new reports, in order and perhaps `downsampled`, and the number of copies."""
        if not len(probes):
            return probes, 0
        source = source_keys(probes.vehicle_id)
        columns = probes.time_s, probes.position_m, probes.speed_kmh
        hashes, ticks, first, last = _fingerprints(source, *columns, self._tick_s)
        touched = [first] if first == last else sorted(set(ticks.tolist()))
        seen = [self._seen.get(tick, _NO_HASHES) for tick in touched]
        fresh = _first_seen(np.concatenate(seen), hashes, _SALT)
        if copies := len(hashes) - len(fresh):
            hashes, ticks = hashes[fresh], ticks[fresh]
        for tick, before in zip(touched, seen, strict=True):
            own = hashes[ticks == tick] if len(touched) > 1 else hashes
            self._seen[tick] = np.concatenate([before, own]) if len(before) else own
        self._size += len(hashes)
        while self._seen and (
            (tick := min(self._seen)) < oldest_tick or self._size > MAX_REMEMBERED
        ):
            self._size -= len(self._seen.pop(tick))
        if self._downsample_for:
            fresh = downsampled(probes, source, fresh, self._downsample_for)
        return probes if len(fresh) == len(probes) else probes[fresh], copies

    def snapshot(self) -> FingerprintsByTick:
        """The newest ticks only. Fingerprints do not compress, and most copies come at once."""
        kept, size = {}, 0
        for tick in sorted(self._seen, reverse=True):
            kept[tick] = self._seen[tick]
            if (size := size + len(self._seen[tick])) >= _CHECKPOINTED:
                break
        return kept

    def restore(self, state: FingerprintsByTick) -> None:
        self._seen = state
        self._size = sum(map(len, self._seen.values()))


@jit
def _fingerprints(
    source: Indices, time_s: Floats, position_m: Floats, speed_kmh: Floats, tick_s: float
) -> tuple[NDArray[np.uint64], Indices, int, int]:
    """Returns each report's hash and tick, and the first and last of those ticks."""
    hashes, ticks = np.empty(len(source), np.uint64), np.empty(len(source), np.intp)
    for row in range(len(source)):
        digest = np.uint64(source[row])
        for value in (time_s[row], position_m[row], speed_kmh[row]):
            digest = (digest ^ np.float64(value).view(np.uint64)) * MIXER
            digest ^= digest >> np.uint64(29)
        hashes[row], ticks[row] = digest, math.floor(time_s[row] / tick_s)
    return hashes, ticks, int(min(ticks)), int(max(ticks))


@jit
def _first_seen(before: NDArray[np.uint64], hashes: NDArray[np.uint64], salt: int) -> Indices:
    """The rows whose digest is neither among those before nor in an earlier row."""
    slots = 16
    while slots < 2 * (len(before) + len(hashes)):
        slots *= 2
    table, rows, count = np.zeros(slots, np.uint64), np.empty(len(hashes), np.intp), 0
    for row in range(-len(before), len(hashes)):
        digest = (before[row] if row < 0 else hashes[row]) | np.uint64(1)  # 0 is a free slot.
        slot = np.intp(digest * np.uint64(salt) >> np.uint64(40)) & (slots - 1)
        while table[slot] and table[slot] != digest:
            slot = (slot + 1) & (slots - 1)
        if row >= 0 and not table[slot]:
            rows[count] = row
            count += 1
        table[slot] = digest
    return rows[:count]
