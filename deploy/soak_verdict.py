"""Compares what a disturbed service published with an undisturbed replay of the same input."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

Message = dict[str, Any]

# A checkpoint holds the solver's state only roughly. The test of five kills allows as much.
MAX_RMS_KMH = 0.5
# These follow from which probes a map was made of, with no solver in between.
_EXACT = ("run", "status", "newest_probe_s")


class Outputs(NamedTuple):
    maps: list[Message]
    anomalies: list[Message]
    rejected: list[Message]


def compare(got: Outputs, wanted: Outputs, bad_records: int) -> tuple[list[str], list[str]]:
    """Lines of figures, and the problems. Every copy of a repeated message is judged."""
    figures, problems = [], []
    for name, ours, theirs in zip(Outputs._fields, got, wanted, strict=True):
        have, want = ({each["id"] for each in messages} for messages in (ours, theirs))
        figures.append(f"{name}: {len(have)} of {len(want)}, and {len(ours) - len(have)} repeats")
        for what, ids in (("missing", want - have), ("not in the replay", have - want)):
            if ids:
                problems.append(f"{len(ids)} {name} {what}, such as {min(ids)}")
    if (whole := len({m["id"] for m in got.rejected if m["probes"] is None})) != bad_records:
        problems.append(f"{whole} records were rejected, and {bad_records} were bad")

    ids_by_tick = defaultdict(set)
    for each in got.maps:
        ids_by_tick[each["segment"], each["time_s"]].add(each["id"])
    if split := [tick for tick, ids in ids_by_tick.items() if len(ids) > 1]:
        problems.append(f"the repeats of {len(split)} ticks differ in id, such as {split[0]}")

    replayed = {each["id"]: each for each in wanted.maps}
    pairs = [(each, replayed[each["id"]]) for each in got.maps if each["id"] in replayed]
    if odd := [a["id"] for a, b in pairs if any(a[field] != b[field] for field in _EXACT)]:
        problems.append(f"{len(odd)} maps were made of other probes, such as {odd[0]}")
    errors = [_live_row(a) - _live_row(b) for a, b in pairs if a["speed_kmh"] and b["speed_kmh"]]
    if not errors:
        return figures, [*problems, "there are no speeds to compare"]
    rms_kmh = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    figures.append(f"live speeds differ from the replay's by {rms_kmh:.3f} km/h RMS")
    if rms_kmh > MAX_RMS_KMH:
        problems.append(f"speeds differ by {rms_kmh:.2f} km/h RMS")
    return figures, problems


def _live_row(message: Message) -> Any:
    row = round((message["time_s"] - message["start_s"]) / message["tick_s"]) - 1
    return np.array(message["speed_kmh"][row])
