"""Probes for the service's tests, and what the estimator makes of them in process."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from wavegrid import Estimator, Segment
from wavegrid.lab.simulator import Faults, Scenario, simulate
from wavegrid.model.messages.encode import encode_flush, encode_probes

ROAD = {"id": "road", "length_m": 600, "cell_m": 30}

FINE_ROAD = {"id": "road", "length_m": 621, "cell_m": 3}
PROBE = {"segment": "road", "time_s": 1, "position_m": 2, "speed_kmh": 3, "vehicle_id": "vin-9"}


def _probe(**changes):
    return json.dumps(PROBE | changes).encode()


def _batch(rows, **changes):
    return _probe(**{name: [1] * rows for name in ("time_s", "position_m", "speed_kmh")} | changes)


BAD_RECORDS = [
    ("not_json", "road", _probe()[:-1]),
    ("not_json", "road", b""),
    ("not_utf8", "road", _probe().replace(b"vin-9", b"vin-\xff\xfe")),
    ("tombstone", "road", None),
    ("too_deep", "road", b"[" * 100_000),
    ("too_deep", "road", _probe()[:-1] + b', "extra": ' + b"[" * 40 + b"]" * 40 + b"}"),
    ("too_large", "road", _probe(padding=" " * (1 << 20))),
    ("too_many_rows", "road", _batch(20_001)),
    ("unequal_lengths", "road", _batch(3, speed_kmh=[1, 2])),
    ("unknown_segment", "vin-9", _probe(segment="vin-9")),
    ("key_mismatch", "vin-9", _probe()),
    ("key_mismatch", "other", _probe()),
    ("newer_version", "road", _probe(schema_version=2)),
    ("not_an_object", "road", b'["vin-9"]'),
    ("missing_field", "road", b'{"segment": "road", "time_s": 1, "vehicle_id": "vin-9"}'),
    ("bad_field", "road", _probe(speed_kmh="vin-9")),
    ("bad_field", "road", b'{"segment": "road", "control": "vin-9"}'),
]
"""(reason, key, value) for each kind of record that cannot be used."""


@cache
def _traffic(seed, duration_s):
    faults = Faults(spikes=2, stuck=1)
    scenario = Scenario(600, 30, duration_s, share=0.2, seed=seed, faults=faults)
    return simulate(scenario).probes


def traffic(duration_s=300, start_s=0, seed=0):
    """Stop-and-go traffic on ROAD, with a few faulty reports. Every id begins with `vin-`."""
    probes = _traffic(seed, duration_s)
    names = np.array([f"vin-{name}" for name in probes.vehicle_id], object)
    return replace(probes, time_s=probes.time_s + start_s, vehicle_id=names)


@cache
def long_run(spikes=0):
    """40 minutes of stop-and-go traffic on FINE_ROAD, with one vehicle in twenty reporting."""
    return simulate(Scenario(621, 3, 2400, faults=Faults(spikes=spikes)))


def singles(segment, probes):
    """(key, message) for each probe."""
    names = ("time_s", "position_m", "speed_kmh", "vehicle_id")
    rows = zip(*(getattr(probes, name).tolist() for name in names), strict=True)
    return [(segment, {"segment": segment, **dict(zip(names, row, strict=True))}) for row in rows]


def batches(segment, probes, rows=50):
    chunks = probes.chunks(rows)
    return [(segment, value) for chunk in chunks for value in encode_probes(segment, chunk)]


def flush(segment):
    return segment, encode_flush(segment)


def in_process(probes, segment=ROAD, restored_at=None):
    """The maps and the anomalies, as JSON. `restored_at` is a row at which it is restarted."""
    estimator = Estimator(Segment(**segment))
    output = estimator.push(probes[:restored_at])
    if restored_at is not None:
        estimator = Estimator.restore(estimator.checkpoint(), estimator.segment)
        output.extend(estimator.push(probes[restored_at:]))
    output.extend(estimator.flush())
    maps, anomalies = output.maps, output.anomalies
    return [json.loads(m.to_json()) for m in maps], [json.loads(a.to_json()) for a in anomalies]


def without_run(messages):
    """The service numbers runs by offset, and the ids of queues may hold the run.

    It also marks replays, which an estimator alone does not.
    """
    return [
        message
        | {"run": None, "replay": None}
        | (
            {"queues": [q | {"id": None} for q in message["queues"]]}
            if message.get("queues")
            else {}
        )
        for message in messages
    ]


def ids(messages):
    return {message["id"] for message in messages}


def live_row(message):
    row = round((message["time_s"] - message["start_s"]) / message["tick_s"]) - 1
    return np.array(message["speed_kmh"][row])


def live_rms_kmh(maps, reference):
    """Over every copy of every map that has speeds."""
    wanted = {each["id"]: live_row(each) for each in reference if each["speed_kmh"]}
    errors = [live_row(each) - wanted[each["id"]] for each in maps if each["id"] in wanted]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
