"""A day that the service estimated live is estimated again from the archive."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np

from tests.helpers.archives import PARTITION
from tests.helpers.service_rig import NOW_S, Rig
from tests.helpers.serving import write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import batches, traffic
from wavegrid.broker.resuming_reader import PartitionRecord
from wavegrid.consumers.archive.folder import ArchiveFolder
from wavegrid.consumers.archive.probes import ProbeCollector
from wavegrid.consumers.archive.reader import ArchiveReader
from wavegrid.lab.replay.corridor import share_out

SEGMENTS = [{"id": name, "length_m": 300, "cell_m": 30, "margin_m": 150} for name in "ab"]


def test_replaying_the_archived_probes_gives_the_archived_maps(tmp_path, monkeypatch):
    """Reports are up to 8 s late, which only the timestamps of their records show."""
    monkeypatch.setenv("KEY", "k" * 16)
    sections = {
        "corridors": [{"id": "road", "segments": ["a", "b"]}],
        "privacy": {"vehicle_id_key": {"env": "KEY"}},
    }
    rig = Rig(SEGMENTS, mode="live", **sections)
    rig.now_s = start_s = NOW_S - 400 * 86_400
    probes = replace(traffic(180, start_s), arrival_s=np.empty(0))
    sent_s = np.ceil(probes.time_s - start_s + np.random.default_rng(0).uniform(0, 8, len(probes)))
    [corridor], out = rig.settings.layout().corridors, tmp_path / "archive"
    with closing(ArchiveFolder(out, probes=ProbeCollector(rig.settings))) as folder:
        rig.wait(0.5)
        for second in range(180):
            for index, own in share_out(corridor, probes[sent_s == second]):
                records = batches("ab"[index], own)
                rig.accept(records).work()
                for key, value in records:
                    record = PartitionRecord(PARTITION, 0, value, key.encode(), 1000 * rig.now_s)
                    folder.take("probe", record, rig.now_s)
            rig.wait(1)
        for each in rig.sent:
            if each.topic == rig.settings.kafka.topics.live:
                folder.take("map", PartitionRecord(PARTITION, 1, each.value), rig.now_s)
        folder.write()

    [day] = (out / "probes").iterdir()
    config = write_config(tmp_path, rig.settings.kafka, SEGMENTS, **sections)
    options = ("--config", config, "--segment", "road", "--no-picture")
    done = run_wavegrid("replay", day, *options, "--out", tmp_path / "again")
    assert done.returncode == 0, done.stderr
    lines = map(json.loads, (tmp_path / "again/maps.jsonl").read_text().splitlines())
    again = {(each["segment"], each["time_s"]): each for each in lines}
    archived = [each for each in ArchiveReader(out).maps(None) if each.status != "no_data"]
    assert len(archived) > 60
    for each in archived:
        replayed = again[each.segment, each.time_s]
        row = round((replayed["time_s"] - replayed["start_s"]) / 5) - 1
        assert np.abs(replayed["speed_kmh"][row] - each.live_speed_kmh).max() <= 0.5
