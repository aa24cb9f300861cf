"""Converts the checkpoints of earlier releases, formats 1 to 4, to the current format.

It is the only module that knows their keys and column orders. It takes and returns plain data
(see `serializer`). State that a format lacks is left out, and so gets its default.
"""

from typing import Any

import numpy as np

from wavegrid.estimator.timing.deduplicator import source_key

Plain = dict[str, Any]


def migrate(old: Plain) -> Plain:
    return old | {"signals": _traffic(old["signals"], old)}


def _traffic(old: Plain, whole: Plain) -> Plain:
    """The state of `TrafficConditions`. `whole` is the old checkpoint that it is part of."""
    state = {"queues": list(map(_queue, old["queues"])), "interval": _interval(old["calibration"])}
    if "coverage" in old:
        state |= {"coverage": old["coverage"], "sources": _sources(old["sources"])}
    else:  # Format 1 has the time of the newest report, but not its place.
        method = whole["method"]
        times_s = method["newest_s"][1:] if "newest_s" in method else method["window"].time_s
        newest_s = float(max(times_s, default=-1e18))
        state["coverage"] = dict.fromkeys(("seen_s", "newest_s", "due_s"), newest_s)
    if "free_flow" in old:
        state["free_flow"] = _named("uncongested_s mean_kmh free_flow_kmh", old["free_flow"])
    if old.get("flow"):
        time_s, until_s, (*estimate, (stations, *totals)) = old["flow"]
        balance = _named("vehicles shortfall_vph", totals)
        balance["stations"] = {
            at_m: _named("until_s excess_vph summed_vph ticks", rest) for at_m, *rest in stations
        }
        names = "time_s until_s balance mean covariance usual_vph highest_vph"
        state["flow"] = _named(names, [time_s, until_s, balance, *estimate])
    return state


def migrate_corridor(old: Plain) -> Plain:
    """From the corridor's checkpoint 1."""
    return {
        "lengths_m": dict(old["fit"]),
        "time_s": -np.inf if old["time_s"] is None else old["time_s"],
        "run": old["run"],
        "segment_runs": old["runs"],
        "queues": list(map(_queue, old["queues"]["tracks"])),
    }


def _named(names: str, values: Any) -> Plain:
    return dict(zip(names.split(), values, strict=True))


def _queue(old: Plain) -> Plain:
    renamed = {"heard_s": "observed_until_s", "stands_until_s": "detector_slow_until_s"}
    queue = {renamed.get(name, name): value for name, value in old.items()}
    for name in ("stretch", "announced"):
        queue[name] = old[name] and _named("back_m front_m mean_kmh lowest_kmh", old[name])
    return queue | {"backs": [_named("time_s position_m", back) for back in old["backs"]]}


def _interval(old: Plain) -> Plain:
    def predicted(values: Any) -> Any:
        return values and _named("time_s spread is_lower_bound", [*values, False])

    maps = old["told"] if "told" in old else [(0.0, old["drive"])]  # Format 1 kept only one.
    trips = {id_: {"entered_s": s, "predicted": predicted(rest)} for id_, s, *rest in old["timed"]}
    recent = [{"map_s": map_s, "predicted": predicted(values)} for map_s, values in maps]
    return _named(
        "width next_entry_s predictions trips", [old["width"], old["next_entry_s"], recent, trips]
    )


def _sources(old: Plain) -> Plain:
    if "known" in old:
        rows, gaps_s = old["known"], old["usual_s"]
    else:  # Earlier formats list vehicles and detectors separately, and by name.
        kinds = {1: old["vehicles"], -1: old["detectors"]}
        rows = [
            [sign * source_key(id_), *rest] for sign in kinds for id_, *rest in kinds[sign]["last"]
        ]
        gaps_s = [([np.inf] * 15 + kind["usual_s"])[-15:] for kind in kinds.values()]
    names = "key time_s position_m speed_kmh arrived_s previous_gap_s gap_s"
    known = _named(names, np.array(rows, float).reshape(-1, 7).T)
    known |= _named("vehicle_gaps_s detector_gaps_s", gaps_s)
    return _named("known delivered_s batch_s", [known, *old["delivery_s"]])
