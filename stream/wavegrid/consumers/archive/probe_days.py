"""Reads one date of an archive's probes, for `wavegrid replay`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wavegrid.consumers.archive.files import ArchiveFiles
from wavegrid.consumers.archive.reader import is_archive
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Probes

WARM_UP_S = 3600.0
"""Of the date before. The service did not start afresh at midnight, and so neither does this."""


def is_in_archive(path: Path) -> bool:
    return path.is_dir() and any(map(is_archive, [path, *path.absolute().parents[:2]]))


def read_probe_day(path: Path, segments: Sequence[str] | None) -> Probes:
    """`path` is a folder such as `archive/probes/date=2027-01-15`.

    Positions are on each probe's own segment, and `origin` is the index of that in `segments`.
    """
    path = path.absolute()
    if path.parent.name != "probes" or not is_archive(path.parent.parent):
        raise WavegridError(
            "give one date of an archive that was written with --probes, "
            "such as ARCHIVE/probes/date=2027-01-15"
        )
    if not segments:
        raise WavegridError("give the service's configuration with --config, to replay an archive")
    files, day = ArchiveFiles(path.parent.parent), path.name.removeprefix("date=")
    parts = list(files.rows("probes", segments, dates=[day]))
    if not parts:
        raise WavegridError(f"{path} has no probes of this road")
    table = pa.concat_tables(parts)
    # A recording that was sent to the service would otherwise be mixed with the live feed.
    replay = pc.all(table["replay"]).as_py()
    probes = _as_probes(table.filter(pc.field("replay") == replay), segments)
    start_s = float(probes.received_s.min())
    before = [each for each in files.dates("probes") if each < day][-1:]
    earlier = [
        _as_probes(part.filter(pc.field("replay") == replay), segments)
        for part in files.rows("probes", segments, start_s - WARM_UP_S, math.inf, dates=before)
    ]
    return Probes.join([*earlier, probes])


def _as_probes(table: Any, segments: Sequence[str]) -> Probes:
    numbers = {
        name: table[name].to_numpy()
        for name in ("time_s", "position_m", "speed_kmh", "arrival_s", "interval_s", "flow_vph")
    }
    ids = table["vehicle_id"].fill_null("").combine_chunks().dictionary_encode()
    return Probes(
        **numbers,
        vehicle_id=np.array(ids.dictionary.to_pylist(), object)[ids.indices.to_numpy()],
        detector=table["detector"].to_numpy(),
        origin=pc.index_in(table["segment"], pa.array(segments)).to_numpy().astype(np.int64),
    )
