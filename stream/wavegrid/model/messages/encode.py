"""Probes and flushes as the records of the probe topic."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from wavegrid.model.probes import Probes

_ROWS_PER_BATCH = 5_000
# Below the minimum allowed value of kafka.max_message_bytes.
_BYTES_PER_BATCH = 700_000


def encode_probes(segment: str, probes: Probes) -> Iterator[bytes]:
    """Batches that each fit a Kafka message. NaN and infinity become null."""
    for rows in probes.chunks(_ROWS_PER_BATCH):
        batch: dict[str, Any] = {
            "segment": segment,
            "time_s": rows.time_s.tolist(),
            "position_m": rows.position_m.tolist(),
            "speed_kmh": rows.speed_kmh.tolist(),
        }
        if any(names := rows.vehicle_id.tolist()):
            batch["vehicle_id"] = [name or None for name in names]
        if rows.detector.any():
            batch["source"] = ["detector" if fixed else "vehicle" for fixed in rows.detector]
        if not np.isnan(rows.arrival_s).all():
            batch["arrival_s"] = rows.arrival_s.tolist()
        if rows.interval_s.any():
            # As null, an infinite interval would pass for an instant.
            batch["interval_s"] = np.nan_to_num(rows.interval_s).tolist()
        if not np.isnan(rows.flow_vph).all():
            batch["flow_vph"] = rows.flow_vph.tolist()
        value = orjson.dumps(batch)
        if len(value) <= _BYTES_PER_BATCH or len(rows) == 1:
            yield value
        else:
            for half in rows.chunks((len(rows) + 1) // 2):
                yield from encode_probes(segment, half)


def encode_flush(segment: str) -> bytes:
    return orjson.dumps({"segment": segment, "control": "flush"})
