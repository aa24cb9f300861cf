"""The store as JSON values. Call these with the store's lock held."""

from base64 import b64encode
from collections.abc import Iterator
from typing import Any, Literal

import orjson

from wavegrid.consumers.dashboard.history import AGE_STEP_S, MISSING, SIGMA_STEP_KMH
from wavegrid.consumers.dashboard.road_map import Part
from wavegrid.consumers.dashboard.store import MapStore, Newest, Road
from wavegrid.consumers.dashboard.summary import OLD_AFTER_S, State, rank
from wavegrid.model.messages.outputs import Anomaly

Json = dict[str, Any]
Level = Literal["segment", "corridor"]

_MAX_PAST_ROWS = 1_500
_MAX_ANOMALIES_SHOWN = 200
_SUMMARY_FIELDS = (
    "time_s",
    "length_m",
    "lowest_kmh",
    "travel_time_s",
    "delay_s",
    "queues",
    "replay",
)
_PAGE_FIELDS = (
    *_SUMMARY_FIELDS,
    *("queued_m", "only_some_lanes", "unseen_m", "travel_time_is_lower_bound", "strip_kmh"),
)


def freshness(store: MapStore, road: Road) -> Json:
    """The state, the newest map's age and how long it has left. A recording has no age."""
    if road.newest is None:
        return {"state": "no_map", "age_s": None, "expires_in_s": None}
    state: State = road.newest.summary.status
    if store.recording:
        return {"state": state, "age_s": None, "expires_in_s": None}
    stamp, now_s = road.newest.stamp, store.clock()
    return {
        "state": state if now_s < stamp.expires_s else "expired",
        "age_s": round(now_s - stamp.published_s, 1),
        "expires_in_s": round(stamp.expires_s - now_s, 1),
    }


def roads_of(store: MapStore, level: Level) -> dict[str, Road]:
    return store.roads if level == "segment" else store.corridors


def listed(store: MapStore, level: Level, fields: tuple[str, ...] = _SUMMARY_FIELDS) -> list[Json]:
    """Worst first."""
    ranked = []
    for road in roads_of(store, level).values():
        summary = road.newest.summary if road.newest else None
        entry: Json = {level: road.id} | freshness(store, road)
        entry |= {name: getattr(summary, name, None) for name in fields}
        ranked.append((rank(entry["state"], summary), road.id, entry))
    return [entry for _, _, entry in sorted(ranked)]


def overview(store: MapStore) -> Json:
    return {
        "source": store.source,
        "recording": store.recording,
        "problem": store.problem,
        "skipped": store.skipped,
        "corridors": listed(store, "corridor", _PAGE_FIELDS),
        "segments": listed(store, "segment", _PAGE_FIELDS),
    }


def detail(store: MapStore, road: Road, at_s: float | None, span_s: float, known: int) -> Json:
    """A road at a time, by default the newest. No `scene` if the page has this revision."""
    view = {"id": road.id, "revision": road.revision} | freshness(store, road)
    view["has_centre_line"] = any(own.centre_line for own, _ in segments_of(store, road))
    if road.newest and known != road.revision:
        view["scene"] = _scene(store, road, road.newest, at_s, span_s)
    return view


def segments_of(store: MapStore, road: Road) -> Iterator[tuple[Road, Part]]:
    """Those of a corridor that the store knows, or a segment itself. None before its first map."""
    for part in road.newest.parts if road.newest else ():
        if own := store.roads.get(part.segment):
            yield own, part


def _anomalies(store: MapStore, road: Road) -> Iterator[tuple[Anomaly, float]]:
    """Those of each segment's present run, with where that segment starts."""
    for own, part in segments_of(store, road):
        for anomaly in own.anomalies.values():
            if own.newest and anomaly.run == own.newest.stamp.run:
                yield anomaly, part.start_m


def _scene(store: MapStore, road: Road, newest: Newest, at_s: float | None, span_s: float) -> Json:
    history, tick_s = newest.history, newest.history.tick_s
    frame = history.frames[-1] if at_s is None else history.frame_at(round(at_s / tick_s))
    past_rows = min(round(span_s / tick_s), _MAX_PAST_ROWS)
    start_s, time_s = (frame.tick - past_rows - 1) * tick_s, frame.tick * tick_s
    trail = [
        orjson.loads(earlier.facts)
        for earlier in history.frames_between(frame.tick - past_rows, frame.tick)
    ]
    anomalies = [
        (anomaly, start_m)
        for anomaly, start_m in _anomalies(store, road)
        if anomaly.time_s >= start_s and (at_s is None or anomaly.time_s <= time_s)
    ]
    anomalies.sort(key=lambda found: -found[0].time_s)
    return trail[-1] | {
        "first_s": history.frames[0].tick * tick_s,
        "last_s": history.frames[-1].tick * tick_s,
        "start_s": start_s,
        "tick_s": tick_s,
        "cell_m": history.cell_m,
        "cells": history.cells,
        "length_m": history.length_m,
        "parts": newest.parts,
        "live_row": past_rows,
        "rows": b64encode(history.rows(frame, past_rows)).decode(),
        "missing": MISSING,
        "sigma_step_kmh": SIGMA_STEP_KMH,
        "ages": b64encode(frame.ages).decode(),
        "age_step_s": AGE_STEP_S,
        "old_after_s": OLD_AFTER_S,
        "trail": [
            {
                "time_s": facts["time_s"],
                "travel_time_s": facts["travel_time_s"],
                "backs": [
                    (queue["id"], queue["back_m"], queue["lanes"])
                    for queue in facts["queues"] or ()
                    if not queue["open_back"] and not queue["unknown"]
                ],
            }
            for facts in trail
        ],
        "anomaly_count": len(anomalies),
        "anomalies": [
            vars(anomaly) | {"position_m": start_m + anomaly.position_m}
            for anomaly, start_m in anomalies[:_MAX_ANOMALIES_SHOWN]
        ],
    }
