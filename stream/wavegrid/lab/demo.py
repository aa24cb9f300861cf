"""The demo: the real estimator on simulated traffic, scored against the simulator's truth."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegrid.estimator.estimator import Estimator
from wavegrid.estimator.output import Output
from wavegrid.lab.evaluation.case import Case
from wavegrid.lab.evaluation.scores import Scores, detects, false_alarms, live_scores
from wavegrid.lab.evaluation.trips import find_trips
from wavegrid.lab.evaluation.variant import Variant
from wavegrid.lab.replay.corridor import share_out
from wavegrid.lab.simulator import SOME_FAULTS, Fault, Faults, Scenario, simulate
from wavegrid.lab.simulator.feed import seconds
from wavegrid.model.config.corridor import Corridor
from wavegrid.model.config.posts import Posts
from wavegrid.model.config.segment import DEFAULT_MARGIN_M, Segment
from wavegrid.model.messages.outputs import Anomaly, Message
from wavegrid.model.probes import Floats

_COLUMNS = {
    "live": "live",
    "after_30s": "30 s later",
    "settled": "2 min later",
    "ahead_30s": "30 s ahead",
}
_FAULTS = {
    "speed spikes": ("too_slow", "too_fast"),
    "sensors stuck at 0": ("stuck",),
    "sensors giving mph": ("scaled",),
}


def run_demo(out: Path, seed: int) -> None:
    from wavegrid.lab.pictures import space_time_picture

    scenario = Scenario(seed=seed, faults=replace(SOME_FAULTS, parked=0))
    out.mkdir(parents=True, exist_ok=True)
    simulation = simulate(scenario)
    probes, segment = simulation.probes, scenario.segment("demo")
    print(
        f"{scenario.duration_s / 60:g} minutes of stop-and-go traffic "
        f"on {segment.length_m / 1000:g} km. "
        f"{len(set(probes.vehicle_id))} of {len(simulation.trips)} vehicles report, some falsely.",
        flush=True,
    )
    trips = find_trips(probes, segment.length_m)
    case = Case(segment, simulation.raster, probes, simulation.truth, trips, simulation.faults)
    outputs = Output()
    published = Variant("wavegrid").stream(case, listener=outputs.extend)
    files: tuple[Sequence[Message], ...] = outputs.maps, outputs.anomalies, outputs.queue_events
    for name, messages in zip(("maps", "anomalies", "queues"), files, strict=True):
        (out / f"{name}.jsonl").write_bytes(b"".join(each.to_json() + b"\n" for each in messages))
    asm = Variant.named("asm").stream(case)
    _print_errors(
        {
            "wavegrid": live_scores(case, published),
            "adaptive smoothing (ASM)": live_scores(case, asm),
        }
    )
    _print_faults(simulation.faults, published.anomalies)
    space_time_picture(
        out / "demo.png",
        simulation.raster,
        truth=simulation.truth,
        probes=probes,
        estimate=published.speed_kmh["live"],
        anomalies=published.anomalies,
        probes_title=f"Probes: {scenario.share:.0%} of vehicles, some faulty",
        estimate_title="Live estimate: each 5 s as first published, from past probes only",
    )
    print(f"\nWrote demo.png, maps.jsonl, anomalies.jsonl and queues.jsonl to {out}")


def _print_errors(methods: dict[str, Scores]) -> None:
    print(f"\n{'Error (RMSE, km/h)':28}" + "".join(f"{title:>13}" for title in _COLUMNS.values()))
    for method, scores in methods.items():
        print(f"  {method:26}" + "".join(f"{scores.get(age, np.nan):13.1f}" for age in _COLUMNS))


def _print_faults(faults: Sequence[Fault], anomalies: Sequence[Anomaly]) -> None:
    print("\nFaults caught")
    for title, kinds in _FAULTS.items():
        caught = [any(detects(a, f) for a in anomalies) for f in faults if f.kind in kinds]
        print(f"  {title:26}{f'{sum(caught)} of {len(caught)}':>13}")
    print(f"  {'false alarms':26}{len(false_alarms(faults, anomalies)):13}")


def live_roads(seed: int) -> tuple[Iterator[Output], list[Segment]]:
    """The endless output of a corridor and three other roads in time order, and their segments."""
    busy = Scenario(seed=seed, faults=Faults(spikes=4, stuck=1, parked=1))
    slow = replace(busy, length_m=1500, wave_speed_kmh=-13, share=0.08, faults=Faults())
    free = replace(busy, length_m=3000, free_flow=True, faults=Faults(spikes=2, scaled=1))
    corridor = Corridor("stop-and-go", _winding_segments("stop-and-go", busy.road_speed_kmh))
    blocked = Scenario(seed=seed, length_m=1500, lanes=2, share=0.15, incident="bottleneck")
    roads = [
        (blocked, Corridor("incident", (_bending_segment(blocked.segment("incident")),))),
        (replace(busy, length_m=corridor.length_m), corridor),
        (slow, Corridor("slow-waves", (slow.segment("slow-waves"),))),
        (free, Corridor("free-flow", (free.segment("free-flow"),))),
    ]

    def outputs() -> Iterator[Output]:
        estimators = [[Estimator(segment) for segment in road.segments] for _, road in roads]
        feeds = zip(*(seconds(scenario) for scenario, _ in roads), strict=True)
        for second, batches in enumerate(feeds, 1):
            for (_, road), row, probes in zip(roads, estimators, batches, strict=True):
                yield from (row[index].push(own) for index, own in share_out(road, probes))
                yield from (estimator.advance(second) for estimator in row)

    return outputs(), [segment for _, road in roads for segment in road.segments]


def _bending_segment(segment: Segment) -> Segment:
    """Gives a segment a made-up centre line near 0° N, 0° E."""
    return segment.model_copy(update={"centre_line": _line(np.linspace(1.2, 0.3, 30), (0.03, 0.0))})


def _line(headings: Floats, start: tuple[float, float]) -> list[tuple[float, float]]:
    """A vertex every 50 m."""
    steps = np.column_stack([np.cos(headings), np.sin(headings)]) * 50 / 111_000
    return list(map(tuple, np.cumsum([start, *steps], axis=0).tolist()))


def _winding_segments(name: str, free_flow_kmh: float) -> tuple[Segment, ...]:
    """Three segments of 1.5 km from kilometre post 60, on a made-up line near 0° N, 0° E."""
    line = _line(0.9 + 0.8 * np.sin(np.linspace(0, 5.5, 90)), (0.0, 0.0))
    return tuple(
        Segment(
            id=f"{name}-{index + 1}",
            length_m=1500,
            cell_m=10,
            margin_m=DEFAULT_MARGIN_M,
            upstream=f"{name}-{index}" if index else None,
            downstream=f"{name}-{index + 2}" if index < 2 else None,
            centre_line=line[30 * index : 30 * index + 31],
            free_flow_kmh=free_flow_kmh,
            posts=Posts(unit="km", start=60 + 1.5 * index, end=61.5 + 1.5 * index),
        )
        for index in range(3)
    )
