"""Converts the checkpoints of earlier releases, formats 1 to 4, to the current format.

It is the only module that knows their keys and column orders. It takes and returns plain data
(see `serializer`). State that a format lacks is left out, and so gets its default.
"""

from typing import Any

import numpy as np

from wavegrid.estimator.timing.deduplicator import source_key

Plain = dict[str, Any]

# The released orders of values, by their current names
_PROBES = "time_s position_m speed_kmh vehicle_id detector origin arrival_s interval_s flow_vph"
_BUFFER = "time_s position_m speed_kmh source kind status expected_kmh interval_s new arrived_s"
_REPORTS = "time_s position_m speed_kmh weight confirmed source detector interval_s"
_POINTS = "source time_s position_m speed_kmh arrived_s"
_STATION = (
    "position_m times_s speeds_kmh same_since_s votes agreed_s outvoted stuck biased excluded_s"
)
_MEMBER = "name time_s position_m observed_kmh expected_kmh"
_LAYERS = "report report_kmh path path_kmh detector detector_kmh confirmed"
_CALIBRATOR_SUMS = "correction_by_error correction_squared excess_variance variance_weight"


def migrate(old: Plain) -> Plain:
    now_s, method = old["clock"]["now_s"], old["method"]
    return {name: old[name] for name in ("run", "tick", "newest_probe_s", "silent")} | {
        "settings": old["fit"],
        "idle_s": -np.inf if old["idle_s"] is None else old["idle_s"],
        "clock": {
            "max_early_s": old["fit"]["window_s"],
            "now_s": -np.inf if now_s is None else now_s,
            "held": _probes(old["clock"]["held"]),
        },
        "clock_offsets": {},
        "pending": _probes(old["pending"]),
        "left_out": {},
        "deduplicator": dict(old["repeats"]),
        "method": _wave_method(method) if "grid" in method else _probes(method["window"]),
        "traffic": _traffic(old["signals"], old),
    }


def _named(names: str, values: Any) -> Plain:
    """Earlier formats lack the last values."""
    return dict(zip(names.split(), values, strict=False))


def _probes(old: Plain) -> Plain:
    return _named(_PROBES, old["$probes"])


def _wave_method(old: Plain) -> Plain:
    window, solver = old["window"], old["tracker"]
    layers, cells = window["sums"], window["cells"]
    if "source" not in window:  # Format 1 has no kinds of sample, and no sources.
        layers = [*layers[:2], *np.zeros((4, len(cells))), layers[2]]
    row, column, sums, *kinds_and_sources = old["provisional"]
    columns = row, column, *sums, *(kinds_and_sources or np.zeros((2, len(row))))
    oldest_first = [each[column.argsort(kind="stable")] for each in columns]
    solution = {name: solver.get(name) for name in ("steps", "sparse", "age", "open_cells")}
    return _named("accepted_s newest_s", old["newest_s"]) | {
        "grid": _named("rows ticks row_m", old["grid"]),
        "tick": old["tick"],
        "changed_from": old.get("news_from", 0),
        "screen": _screen(old["screen"]),
        "sampler": _named(_REPORTS, old.get("sampler", np.empty((8, 0)))),
        "window": {
            "cells": cells,
            "layers": _named(_LAYERS, layers),
            "source": window.get("source", np.zeros(len(cells))),
        },
        "provisional": _named("row column weight weighted_kmh confirmed kind source", oldest_first),
        "background": _named("weight weighted_kmh", old["usual"]),
        "solver": solver["learnt"]
        | {"rounds": solver.get("rounds", 0), "solution": solution if "steps" in solver else None},
        "map_rows": _map_rows(old["finisher"]),
    }


def _map_rows(old: Plain) -> Plain:
    if record := old.get("track_record"):
        names = "plain_kmh correction_kmh sigma_kmh present"
        past = {tick: _named(names, [*layers, present]) for tick, layers, present in record["kept"]}
        sums = _named(_CALIBRATOR_SUMS, record["sums"].tolist())
        return {"sums": sums, "past": past, "scored_tick": record["judged"]}
    names = "solved_kmh published_kmh data_distance slow contrasts"
    return {
        "regression": old["refiner"],
        "calibration": old["calibration"],
        "past": {tick: _named(names, [*layers[:4], layers[4:]]) for tick, layers in old["past"]},
        "scored_tick": old.get("taught", -1),
    }


def _screen(old: Plain) -> Plain:
    reports = _named(_BUFFER, old["trail"]["table"])
    reports.pop("new", None)
    reports["detector"] = reports.pop("kind") < 0
    reports.setdefault("interval_s", np.zeros_like(reports["time_s"]))
    reports.setdefault("arrived_s", reports["time_s"])

    def by_source(names: str, rows: list[Any]) -> dict[int, Plain]:
        return {int(source): _named(names, values) for source, *values in rows}

    stations = [
        {"key": {"source": int(source), "place_m": round(row[0])}, "value": _named(_STATION, row)}
        for source, *row in old.get("stations", [])
    ]
    checks = _named("departures departures_kmh", old.get("departures", [])) | {
        "suspects": {"suspects": by_source("wrong_s seen_s excluded delay_s", old["suspects"])},
        "parked": {"places": by_source("position_m seen_s", old["parked"])},
        "stations": {"stations": stations},
    }
    if groups := old.get("groups"):
        waiting = {
            cause: [_named(_MEMBER, member) for member in members]
            for cause, members in groups["waiting"].items()
        }
        checks |= {"groups": groups | {"waiting": waiting}, "copies": _copies(old["copies"])}
    return {
        "buffer": {"reports": reports, "vehicle_ids": old["trail"]["names"]},
        "tracks": _named(_POINTS, old.get("tracks", np.empty((5, 0)))),
        "checks": checks,
    }


def _copies(old: Plain) -> Plain:
    fingerprints = np.zeros((2, 4_096), np.int32)
    fingerprints[:, old["slots"]] = old["prints"]
    return {
        "fingerprints": _named("digest time_ds", fingerprints),
        "matches": [
            {"key": _named("source delay_s", row), "value": _named("reports since_s", row[2:])}
            for row in old["matches"]
        ],
        "copies": dict(old["copies"]),
        "checked_s": old["looked_s"],
    }


def _traffic(old: Plain, whole: Plain) -> Plain:
    """The state of `TrafficConditions`. `whole` is the old checkpoint that it is part of."""
    state = {"queues": list(map(_queue, old["queues"])), "interval": _interval(old["calibration"])}
    if "coverage" in old:
        state |= {"coverage": old["coverage"], "sources": _sources(old["sources"])}
    else:  # Format 1 has the time of the newest report, but not its place.
        method = whole["method"]
        times_s = (
            method["newest_s"][1:] if "grid" in method else _probes(method["window"])["time_s"]
        )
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
