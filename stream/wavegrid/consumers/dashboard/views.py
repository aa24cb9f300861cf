"""The store as JSON values. Call these with the store's lock held."""

import math
from base64 import b64encode
from collections.abc import Iterator
from typing import Any, Literal

import orjson

from wavegrid.consumers.dashboard.history import AGE_STEP_S, MISSING, SIGMA_STEP_KMH
from wavegrid.consumers.dashboard.incidents import RoadIncident
from wavegrid.consumers.dashboard.road_map import Part
from wavegrid.consumers.dashboard.store import MapStore, Newest, Road
from wavegrid.consumers.dashboard.summary import OLD_AFTER_S, State, Summary, rank, summarise
from wavegrid.model.messages.outputs import Anomaly

Json = dict[str, Any]
Level = Literal["segment", "corridor"]

_MAX_PAST_ROWS = 1_500
_MAX_ANOMALIES_SHOWN = 200
_MAX_INCIDENTS_LISTED = 20
_ANOMALIES_MARKED_S = 600.0
_SUMMARY_FIELDS = (
    "time_s",
    "length_m",
    "lowest_kmh",
    "travel_time_s",
    "usual_travel_time_s",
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


def listed(
    store: MapStore,
    level: Level,
    fields: tuple[str, ...] = _SUMMARY_FIELDS,
    at_s: float | None = None,
) -> list[Json]:
    """Worst first, at a time or by default now."""
    ranked = [_entry(store, level, road, fields, at_s) for road in roads_of(store, level).values()]
    return [entry for _, entry in sorted(ranked, key=lambda pair: pair[0])]


def _entry(
    store: MapStore, level: Level, road: Road, fields: tuple[str, ...], at_s: float | None
) -> tuple[tuple[Any, ...], Json]:
    """A road's place in the order, and its line of the list."""
    entry: Json = {level: road.id}
    if at_s is None:
        summary = road.newest.summary if road.newest else None
        entry |= freshness(store, road)
    else:
        summary = _summary_at(road, at_s)
        entry |= {"state": summary.status if summary else "no_map", "age_s": None}
    entry |= {name: getattr(summary, name, None) for name in fields}
    urgent = [each for each in incidents_of(store, road, at_s) if each.needs_operator]
    entry["incident"] = urgent[0].message.kind if urgent else None
    entry["anomalies"] = _recent_anomalies(store, road, summary.time_s) if summary else 0
    order = not urgent, entry["incident"] != "closure", rank(entry["state"], summary), road.id
    return order, entry


def _summary_at(road: Road, at_s: float) -> Summary | None:
    """None if no map was valid then."""
    if road.newest is None:
        return None
    history = road.newest.history
    road_map = history.map_of(history.frame_at(round(at_s / history.tick_s)))
    valid = (
        road_map.speed_map.time_s - history.tick_s / 2 <= at_s < road_map.speed_map.valid_until_s
    )
    return summarise(road_map) if valid else None


def _recent_anomalies(store: MapStore, road: Road, time_s: float) -> int:
    return sum(0 <= time_s - a.time_s <= _ANOMALIES_MARKED_S for a, _ in _anomalies(store, road))


def overview(store: MapStore, at_s: float | None = None) -> Json:
    return {
        "at_s": at_s,
        "incidents": _urgent_incidents(store, at_s),
        "corridors": listed(store, "corridor", _PAGE_FIELDS, at_s),
        "segments": listed(store, "segment", _PAGE_FIELDS, at_s),
    }


def source_state(store: MapStore) -> Json:
    names = ("source", "recording", "problem", "skipped", "loading")
    return {name: getattr(store, name) for name in names}


def _urgent_incidents(store: MapStore, at_s: float | None) -> list[Json]:
    """Each once, on its corridor if it has one."""
    found: dict[str, tuple[Level, Road, RoadIncident]] = {}
    levels: tuple[Level, ...] = "corridor", "segment"
    for level in levels:
        for road in roads_of(store, level).values():
            for each in incidents_of(store, road, at_s):
                if each.needs_operator:
                    found.setdefault(each.message.incident, (level, road, each))
    return [
        _incident(each) | {"level": level, "road": road.id}
        for level, road, each in sorted(found.values(), key=lambda one: _urgency(one[2]))
    ][:_MAX_INCIDENTS_LISTED]


def detail(store: MapStore, road: Road, at_s: float | None, span_s: float, known: int) -> Json:
    """A road at a time, by default the newest. No `scene` if the page has this revision."""
    view = {"id": road.id, "revision": road.revision} | freshness(store, road)
    view["has_centre_line"] = any(own.centre_line for own, _ in segments_of(store, road))
    if road.newest and known != road.revision:
        view["scene"] = _scene(store, road, road.newest, at_s, span_s)
    return view


def entry_of(store: MapStore, level: Level, road: Road, at_s: float | None) -> Json:
    """The road's line of the list. Sent with its scene, so that the two never differ."""
    return _entry(store, level, road, _PAGE_FIELDS, at_s)[1]


def segments_of(store: MapStore, road: Road) -> Iterator[tuple[Road, Part]]:
    """Those of a corridor that the store knows, or a segment itself. None before its first map."""
    for part in road.newest.parts if road.newest else ():
        if own := store.roads.get(part.segment):
            yield own, part


def incidents_of(store: MapStore, road: Road, at_s: float | None = None) -> list[RoadIncident]:
    """As they were at a time, by default now. Those that need an operator come first."""
    if road.newest is None:
        return []
    now_s = road.newest.stamp.time_s if at_s is None else at_s
    found = [
        RoadIncident(each, part.start_m + each.position_m, now_s - (each.valid_until_s or now_s))
        for own, part in segments_of(store, road)
        for each in store.incidents.on(own.id, math.inf if at_s is None else at_s)
        if _is_present_run(own, each.run)
    ]
    return sorted(found, key=lambda each: (not each.needs_operator, *_urgency(each)))


def _urgency(found: RoadIncident) -> tuple[bool, bool, float]:
    return not found.active, found.message.kind != "closure", -found.message.started_s


def _incident(found: RoadIncident) -> Json:
    return vars(found.message) | {
        "position_m": found.position_m,
        "active": found.active,
        "overdue": found.overdue_s > 0,
        "needs_operator": found.needs_operator,
    }


def _is_present_run(own: Road, run: int) -> bool:
    return own.newest is None or run == own.newest.stamp.run


def _anomalies(store: MapStore, road: Road) -> Iterator[tuple[Anomaly, float]]:
    """Those of each segment's present run, with where that segment starts."""
    for own, part in segments_of(store, road):
        for anomaly in own.anomalies.values():
            if _is_present_run(own, anomaly.run):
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
                "backs": [
                    (queue["id"], queue["back_m"], queue["lanes"])
                    for queue in facts["queues"] or ()
                    if not queue["open_back"] and not queue["unknown"]
                ],
            }
            for facts in trail
        ],
        "incidents": [
            _incident(each)
            for each in incidents_of(store, road, None if at_s is None else time_s)
            if each.active or (each.message.event == "end" and each.message.time_s >= start_s)
        ],
        "anomaly_count": len(anomalies),
        "anomalies": [
            vars(anomaly) | {"position_m": start_m + anomaly.position_m}
            for anomaly, start_m in anomalies[:_MAX_ANOMALIES_SHOWN]
        ],
    }
