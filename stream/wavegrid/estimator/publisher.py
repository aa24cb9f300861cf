"""Turns a method's estimates and findings into addressed messages."""

from wavegrid.estimator.screening.results import Finding
from wavegrid.estimator.speeds.method import Estimate
from wavegrid.model.config.estimator import EstimatorSettings
from wavegrid.model.config.segment import Segment
from wavegrid.model.messages.outputs import Anomaly, SpeedMap
from wavegrid.model.places import Places


def map_message(
    segment: Segment,
    settings: EstimatorSettings,
    run: int,
    tick: int,
    estimate: Estimate | None,
    newest_probe_s: float | None,
    usual_travel_time_s: float | None = None,
    *,
    shed: bool = False,
) -> SpeedMap:
    """Builds a `stale` or `no_data` map. `Coverage` decides later whether it is `live`."""
    time_s = (tick + 1) * settings.tick_s
    return SpeedMap(
        segment=segment.id,
        id=f"{segment.id}:map:{tick + 1}",
        run=run,
        time_s=time_s,
        start_s=(tick - settings.history_rows) * settings.tick_s,
        tick_s=settings.tick_s,
        cell_m=segment.cell_m,
        length_m=segment.length_m,
        status="no_data" if estimate is None else "stale",
        valid_until_s=time_s + settings.valid_for_s,
        newest_probe_s=newest_probe_s,
        speed_kmh=estimate and estimate.speed_kmh,
        sigma_kmh=estimate and estimate.sigma_kmh,
        usual_travel_time_s=usual_travel_time_s,
        posts=segment.posts,
        shed=shed,
    )


def anomaly_messages(segment: Segment, run: int, findings: list[Finding]) -> list[Anomaly]:
    """One message for each finding. Those in a margin are left to the neighbouring segment."""
    places = Places(segment)
    return [
        Anomaly(
            segment=segment.id,
            id=f"{segment.id}:{found.cause or found.kind}:{found.time_s:.3f}:{found.position_m:.1f}"
            + (f":{found.vehicle_id}" if found.vehicle_id else ""),
            run=run,
            time_s=found.time_s,
            kind=found.kind,
            position_m=found.position_m,
            observed_kmh=round(found.observed_kmh, 2),
            expected_kmh=round(found.expected_kmh, 2),
            vehicle_ids=[found.vehicle_id, *found.accomplices] if found.vehicle_id else [],
            reports=found.reports,
            place=places.named(found.position_m),
            cause=found.cause,
        )
        for found in findings
        if 0 <= found.position_m <= segment.length_m
    ]
