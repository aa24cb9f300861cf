"""The probes in an archive, with made-up records and no broker."""

import json
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from tests.helpers.archives import PARTITION
from tests.helpers.traffic import BAD_RECORDS, PROBE, ROAD
from wavegrid import WavegridError
from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.consumers.archive.folder import ArchiveFolder
from wavegrid.consumers.archive.probe_days import read_probe_day
from wavegrid.consumers.archive.probes import ProbeCollector
from wavegrid.model.config.settings import Settings
from wavegrid.model.messages.headers import FORWARDED, INGESTED, REPLAY
from wavegrid.model.privacy import pseudonyms

MIDNIGHT_S = pd.Timestamp("2024-07-09", tz="UTC").timestamp()
DAY = "probes/date=2024-07-09"


def store(folder, records, **sections):
    settings = Settings(kafka={"bootstrap_servers": "localhost:9092"}, segments=[ROAD], **sections)
    with closing(ArchiveFolder(folder, probes=ProbeCollector(settings))) as archive:
        for offset, record in enumerate(records):
            archive.take("probe", PartitionRecord(PARTITION, offset, *record), MIDNIGHT_S + 9999)
        archive.write()
    return settings


def record(time_s, stamp_s, header=None, **fields):
    value = json.dumps(PROBE | {"time_s": np.add(time_s, MIDNIGHT_S).tolist()} | fields).encode()
    return value, b"road", int(1000 * (MIDNIGHT_S + stamp_s)), [(header, b"")] if header else []


def test_a_day_has_the_arrivals_that_the_service_used_and_the_hour_before(tmp_path):
    records = [
        *(record(-4000, -3999), record(-100, -99), record(10, 12)),
        record(10, 12, FORWARDED),
        record(20, 50, INGESTED, arrival_s=MIDNIGHT_S + 21, vehicle_id=None),
        record(25, 60, REPLAY),
        record([30, 1e300], 61, position_m=[5, 5], speed_kmh=None, flow_vph=900, source="detector"),
    ]
    store(tmp_path, records)
    probes = read_probe_day(tmp_path / DAY, ["other", "road"])
    assert (probes.time_s - MIDNIGHT_S).tolist() == [-100, 10, 20, 30]
    assert (probes.arrival_s - MIDNIGHT_S).tolist() == [-99, 12, 21, 61]
    assert probes.vehicle_id.tolist() == ["vin-9", "vin-9", "", "vin-9"]
    assert (probes.detector[-1], probes.flow_vph[-1], set(probes.origin)) == (True, 900, {1})


def test_with_a_key_no_vehicle_id_is_stored_even_from_a_bad_record(tmp_path, monkeypatch):
    monkeypatch.setenv("KEY", "k" * 16)
    bad = [(value, key.encode()) for _, key, value in BAD_RECORDS]
    settings = store(tmp_path, [*bad, record(1, 2)], privacy={"vehicle_id_key": {"env": "KEY"}})
    stored = pd.read_parquet(tmp_path / "probes")
    assert list(stored["vehicle_id"]) == [pseudonyms(settings.privacy)("vin-9")]
    assert [path.name for path in tmp_path.glob("[a-z]*")] == ["probes"]


@pytest.mark.parametrize(
    ("path", "segments", "cause"),
    [("", ["road"], "give one date"), (DAY, None, "--config"), (DAY, ["x"], "no probes of this")],
)
def test_a_mistake_is_named(tmp_path, path, segments, cause):
    store(tmp_path, [record(1, 2)])
    with pytest.raises(WavegridError, match=cause):
        read_probe_day(tmp_path / path, segments)
