"""The evaluation metrics. docs/how-to/evaluation.md defines them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wavegrid.lab.evaluation.case import WARM_UP_S, Case
from wavegrid.lab.evaluation.map_history import MapHistory
from wavegrid.lab.evaluation.warnings import Signs
from wavegrid.lab.simulator.faults import Fault
from wavegrid.model.messages.outputs import Anomaly
from wavegrid.model.probes import Floats
from wavegrid.model.units import KMH_PER_MPS

Scores = dict[str, float]
"""A figure that does not apply, or has nothing to be measured on, is left out."""

SLOW_KMH = 40.0
_ONE_QUEUE_M, _MISSED_BACK_M = 200.0, 500.0
_Z_90 = 1.645
_CRAWL_KMH = 5.0  # The least speed in a sum over the live row, which a zero would make infinite
_SPIKE_WITHIN_S, _SPIKE_WITHIN_M = 5.0, 6.0


class Scored(NamedTuple):
    scores: Scores
    speed_kmh: NDArray[Any]
    """What was scored, as `[cell, tick]`."""


def whole_scores(case: Case, speed_kmh: Floats) -> Scores:
    error = speed_kmh - case.truth
    answered = ~np.isnan(error)
    unobserved = error[case.unobserved & answered]
    return _known(
        rmse=_rms(unobserved),
        mae=_mean(np.abs(unobserved)),
        rmse_all_cells=_rms(error[answered]),
        answered=_mean(answered[case.unobserved]),
        held_out_vehicles=case.held_out_vehicles or np.nan,
    )


def live_scores(case: Case, published: MapHistory) -> Scores:
    errors = {
        age: (speed_kmh - case.truth)[case.tested & ~np.isnan(speed_kmh)]
        for age, speed_kmh in published.speed_kmh.items()
    }
    live = published.speed_kmh["live"]
    answered = case.tested & ~np.isnan(live)
    sigma = published.sigma_kmh[answered]
    is_slow, estimated_slow = case.truth[answered] < SLOW_KMH, live[answered] < SLOW_KMH
    asked = np.array(published.ticks, np.intp)
    return _known(
        **{age: _rms(error) for age, error in errors.items()},
        live_mae=_mean(np.abs(errors["live"])),
        answered=_mean(answered[:, asked][case.tested[:, asked]]),
        inside_90=_mean((np.abs(errors["live"]) <= _Z_90 * sigma)[~np.isnan(sigma)]),
        cells=len(is_slow),
        held_out_vehicles=case.held_out_vehicles or np.nan,
        slow_cells=int(is_slow.sum()),
        shown_slow_cells=int(estimated_slow.sum()),
        slow_missed=_mean(~estimated_slow[is_slow]),
        slow_false=_mean(~is_slow[estimated_slow]),
        queue_back_mae_m=_queue_back_error_m(case, live),
        iterations=_mean(np.array(published.iterations)),
        **_travel_scores(case, published),
        **(_warning_scores(published.signs) if published.signs else {}),
        **(_detection_scores(case.faults, published.anomalies) if published.iterations else {}),
    )


def _warning_scores(signs: Signs) -> Scores:
    by_chance, by_queues = signs.by_slow_ahead(), signs.by_queues()
    if not by_chance.hazards + by_chance.clear:
        return {}
    scores = {
        "hazards": by_chance.hazards,
        "warning_missed": by_chance.missed_share,
        "listed_missed": by_queues.missed_share,
        "clear_drives": by_chance.clear,
        "warning_false": by_chance.false_share,
        "listed_false": by_queues.false_share,
    }
    return {name: value for name, value in scores.items() if value is not None}


def _queue_back_error_m(case: Case, live_kmh: NDArray[Any]) -> float:
    """From the back of each true queue to the nearest back in the live row, up to a limit."""
    ticks = np.flatnonzero(case.tested.any(axis=0) & ~np.isnan(live_kmh).any(axis=0))
    cell_m, errors_m = case.raster.cell_m, []
    for tick in ticks:
        known = np.flatnonzero(~np.isnan(case.truth[:, tick]))
        true_kmh = np.interp(np.arange(len(live_kmh)), known, case.truth[known, tick])
        estimated_m = _backs_m(live_kmh[:, tick], cell_m)
        for back_m in _backs_m(true_kmh, cell_m):
            if back_m > 0:  # Or else it is beyond the road's start
                errors_m.append(np.abs(estimated_m - back_m).min(initial=_MISSED_BACK_M))
    return _mean(np.array(errors_m))


def _backs_m(speed_kmh: NDArray[Any], cell_m: float) -> NDArray[Any]:
    slow_m = np.flatnonzero(speed_kmh < SLOW_KMH) * cell_m
    return slow_m[np.diff(slow_m, prepend=-np.inf) > max(_ONE_QUEUE_M, 1.5 * cell_m)]


def _travel_scores(case: Case, published: MapHistory) -> Scores:
    """Each trip is set against the last map that was published before it began."""
    raster, (entry_s, duration_s) = case.raster, case.trips
    tick = ((entry_s - raster.start_s) // raster.tick_s).astype(np.intp) - 1
    scored = (tick >= 0) & (tick < raster.ticks) & (entry_s >= case.probes.time_s[0] + WARM_UP_S)
    scored[scored] = ~np.isnan(published.speed_kmh["live"][0, tick[scored]])
    if not scored.any():
        return {}
    tick, duration_s = tick[scored], duration_s[scored]
    lengths_m = np.diff(
        np.minimum(np.arange(raster.cells + 1) * raster.cell_m, case.segment.length_m)
    )
    row_sum_s = lengths_m @ (
        KMH_PER_MPS / np.maximum(published.speed_kmh["live"][:, tick], _CRAWL_KMH)
    )
    travel_s, low_s, high_s = published.travel_time_s[:, tick]
    given = ~np.isnan(travel_s)
    return {
        "trips": len(tick),
        "trip_mean_s": _mean(duration_s),
        "travel_mae_s": _mean(np.abs(travel_s - duration_s)[given]),
        "travel_rmse_s": _rms((travel_s - duration_s)[given]),
        "travel_inside_90": _mean(((low_s <= duration_s) & (duration_s <= high_s))[given]),
        "row_sum_mae_s": _mean(np.abs(row_sum_s - duration_s)),
        "row_sum_rmse_s": _rms(row_sum_s - duration_s),
    }


def detects(anomaly: Anomaly, fault: Fault) -> bool:
    """Whether this anomaly is a correct detection of this fault."""
    if fault.kind in ("stuck", "scaled"):
        return anomaly.kind == "inconsistent" and fault.vehicle_id in anomaly.vehicle_ids
    if fault.kind == "parked":
        return fault.vehicle_id in anomaly.vehicle_ids
    return (
        anomaly.kind == fault.kind
        and abs(anomaly.time_s - fault.time_s) <= _SPIKE_WITHIN_S
        and abs(anomaly.position_m - fault.position_m) <= _SPIKE_WITHIN_M
    )


def false_alarms(faults: Sequence[Fault], anomalies: Sequence[Anomaly]) -> list[Anomaly]:
    """The anomalies that match neither a fault nor a vehicle whose every report is false."""
    faulty_ids = {fault.vehicle_id for fault in faults if fault.kind in ("stuck", "scaled")}
    return [
        anomaly
        for anomaly in anomalies
        if faulty_ids.isdisjoint(anomaly.vehicle_ids)
        and not any(detects(anomaly, f) for f in faults)
    ]


def _detection_scores(faults: Sequence[Fault], anomalies: Sequence[Anomaly]) -> Scores:
    scores: Scores = {"flags": len(anomalies)}
    # A flooding or parked vehicle reports true speeds, so it need not be flagged.
    if false := [fault for fault in faults if fault.kind not in ("flooding", "parked")]:
        scores["faults"] = len(false)
        scores["recall"] = _mean(np.array([any(detects(a, f) for a in anomalies) for f in false]))
        if anomalies:
            scores["precision"] = 1 - len(false_alarms(faults, anomalies)) / len(anomalies)
    return scores


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if values.size else np.nan


def _rms(values: NDArray[Any]) -> float:
    return _mean(values**2) ** 0.5


def _known(**scores: float) -> Scores:
    return {name: value for name, value in scores.items() if not np.isnan(value)}
