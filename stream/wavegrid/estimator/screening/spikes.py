"""Gathers false reports into runs, so that one event is one message."""

from collections import Counter

from wavegrid.estimator.screening.recent_reports import CLOSED, FALSE, RecentReports, VehicleIds
from wavegrid.estimator.screening.results import Finding
from wavegrid.model.units import KMH_PER_MPS

# Reports with no id are taken for one source's when the second follows on from the first.
SAME_RUN_S, SAME_RUN_M = 3.5, 5.0
_RUNS_TRIED = 8
MAX_RUNS_PER_VEHICLE = 3  # In one tick, so that a vehicle cannot flood the anomalies either


def announce_runs(recent: RecentReports, names: VehicleIds, rows: list[int]) -> list[Finding]:
    """Closes the runs of FALSE reports that have ended. An open one among the rows prolongs one."""
    if not rows or not (false := recent.status == FALSE).any():
        return []
    runs: list[list[int]] = []
    for row in rows:
        run = next(
            (run for run in runs[: -_RUNS_TRIED - 1 : -1] if _follows(recent, run[-1], row)), []
        )
        if not run:
            runs.append(run)
        run.append(row)

    findings = []
    announced: Counter[str] = Counter()
    for run in runs:
        if not false[run].all():
            continue
        recent.status[run] = CLOSED
        middle = run[len(run) // 2]
        name = names[recent.source[middle]]
        announced[name] += 1
        if name and announced[name] > MAX_RUNS_PER_VEHICLE:
            continue
        observed_kmh, expected_kmh = (
            float(recent.speed_kmh[middle]),
            float(recent.expected_kmh[middle]),
        )
        findings.append(
            Finding(
                "too_slow" if observed_kmh < expected_kmh else "too_fast",
                float(recent.time_s[middle]),
                float(recent.position_m[middle]),
                observed_kmh,
                max(expected_kmh, 0.0),
                name,
                len(run),
            )
        )
    return findings


def _follows(recent: RecentReports, earlier: int, later: int) -> bool:
    pair = [earlier, later]
    too_slow = recent.speed_kmh[pair] < recent.expected_kmh[pair]
    if recent.source[earlier] != recent.source[later] or too_slow[0] != too_slow[1]:
        return False
    if recent.source[later]:
        return later == earlier + 1
    elapsed_s = recent.time_s[later] - recent.time_s[earlier]
    moved_m = recent.position_m[later] - recent.position_m[earlier]
    reach_m = SAME_RUN_M + 1.5 * elapsed_s * recent.expected_kmh[pair].max() / KMH_PER_MPS
    if elapsed_s > SAME_RUN_S or not -SAME_RUN_M <= moved_m <= reach_m:
        return False
    # A valid report on the way from one to the other makes them two events.
    on_the_way_m = recent.position_m[earlier + 1 : later] - recent.position_m[earlier]
    return not ((on_the_way_m > 0) & (on_the_way_m < moved_m)).any()
