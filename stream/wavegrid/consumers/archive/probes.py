"""Collects the probe topic's records as rows, with the arrivals and ids that the service used."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.consumers.archive.tables import Rows
from wavegrid.model.arrival_times import ArrivalTimes
from wavegrid.model.arrivals import REPLAY_AFTER_S
from wavegrid.model.config.settings import Settings
from wavegrid.model.messages.decode import Decoded, Refusal, decode, parse_json, segment_of
from wavegrid.model.messages.headers import FORWARDED, INGESTED, REPLAY, has_header
from wavegrid.model.plausibility import MAX_TIME_S
from wavegrid.model.privacy import pseudonyms
from wavegrid.model.probes import Probes

_ROW_BYTES = 500  # In lists of Python objects, and then as columns
_SAME_DATE_S = 900  # In every time zone, midnight is on a quarter of an hour.
_LAST_DATE_S = 2.5e11  # In the year 9892
_Lists = list[list[Any]]


class ProbeCollector:
    """A record that the service refuses is left out, since its vehicle ids cannot be hashed."""

    def __init__(self, settings: Settings) -> None:
        self._segments = {segment.id for segment in settings.segments}
        self._arrivals, self._pseudonyms = ArrivalTimes(settings), pseudonyms(settings.privacy)
        self._held: defaultdict[tuple[str, bool], _Lists] = defaultdict(
            lambda: [[] for _ in range(10)]
        )

    def add(self, record: PartitionRecord, now_s: float) -> int:
        """Returns roughly how many more bytes it holds."""
        if has_header(record.headers, FORWARDED):  # The original is on another partition.
            return 0
        try:
            document = parse_json(record.value)
            segment, message = segment_of(document), decode(document)
        except Refusal:
            return 0
        if segment not in self._segments or not isinstance(message, Decoded):
            return 0
        if record.key and record.key != segment.encode():
            return 0
        stamp_s = record.timestamp_ms / 1000 if record.timestamp_ms > 0 else now_s
        if has_header(record.headers, INGESTED):
            stamp_s = math.nan
        held, count = self._held[segment, has_header(record.headers, REPLAY)], len(message.rows.row)
        more = (*message.rows[:-1], [stamp_s] * count, [len(held[0])] * count)
        for column, values in zip(held, more, strict=True):
            column += values
        return _ROW_BYTES * count

    def drain(self, now_s: float) -> Iterator[Rows]:
        """All the rows of one record get one date, so that bad times cannot make many files."""
        for (segment, marked), columns in self._held.items():
            *values, detector, arrival_s, interval_s, flow_vph, stamp_s, first_rows = columns
            more = {"arrival_s": arrival_s, "interval_s": interval_s, "flow_vph": flow_vph}
            probes = Probes.of(*values, detector=detector, origin=first_rows, **more)
            stamps_s = np.array(stamp_s, np.float64)
            stamps_s = np.where(np.isnan(stamps_s), np.fmin(probes.arrival_s, now_s), stamps_s)
            probes, delay_s = self._arrivals.resolve(probes, stamps_s, now_s, marked=marked)
            replay = marked | (delay_s > REPLAY_AFTER_S)
            dated_s = probes.received_s[probes.origin]
            dated_s = np.where((dated_s >= 0) & (dated_s < _LAST_DATE_S), dated_s, now_s)
            periods = np.where(np.abs(probes.time_s) <= MAX_TIME_S, dated_s // _SAME_DATE_S, -1)
            for period in np.unique(periods[periods >= 0]).tolist():
                rows = periods == period
                shared = {"segment": segment, "time_s": period * _SAME_DATE_S}
                yield Rows("probes", shared, self._columns(probes[rows]) | {"replay": replay[rows]})
        self._held.clear()

    def _columns(self, probes: Probes) -> dict[str, Any]:
        names = ("time_s", "position_m", "speed_kmh", "arrival_s", "interval_s", "flow_vph")
        ids = map(self._pseudonyms or str, probes.vehicle_id.tolist())
        return {name: getattr(probes, name) for name in (*names, "detector")} | {
            "vehicle_id": np.array([each or None for each in ids], object)
        }
