from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wavegrid.model.errors import WavegridError

if TYPE_CHECKING:
    from wavegrid.lab.simulator import Scenario
    from wavegrid.model.config.kafka import KafkaSettings
    from wavegrid.model.config.segment import Segment


def simulate(
    context: typer.Context,
    out: Annotated[Path | None, typer.Option(help="Write probes and truth to this folder.")] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Feed this broker at real time.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Feed every segment of this configuration at real time.")
    ] = None,
    segment: Annotated[str, typer.Option(help="The segment's id, with --kafka.")] = "simulated",
    length_m: Annotated[float, typer.Option(help="Road length, without --config.")] = 2000.0,
    cell_m: Annotated[
        float | None, typer.Option(help="Cell length of the truth.  [default: 10]")
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(help="By default 1800 to a folder, and endless to Kafka.")
    ] = None,
    wave_speed_kmh: Annotated[float, typer.Option(help="From -26 to -10.")] = -18.0,
    free_flow: Annotated[bool, typer.Option("--free-flow", help="No congestion.")] = False,
    share: Annotated[float, typer.Option(help="Share of vehicles reporting (0 to 1).")] = 0.05,
    interval_s: Annotated[float, typer.Option(help="A vehicle's reporting interval.")] = 1.0,
    noise_kmh: Annotated[float, typer.Option(help="Standard deviation of speed noise.")] = 1.0,
    noise_m: Annotated[float, typer.Option(help="Standard deviation of position noise.")] = 0.5,
    faults: Annotated[bool, typer.Option("--faults", help="Add faults of every kind.")] = False,
    invent: Annotated[
        Literal["crawling", "racing", "replayed", "cloned"] | None,
        typer.Option(help="Add three spoofed vehicles a minute, after the first third."),
    ] = None,
    mid_road: Annotated[
        bool, typer.Option("--mid-road", help="Spoofed vehicles appear in mid-road.")
    ] = False,
    seed: Annotated[int, typer.Option(help="The same seed gives the same traffic.")] = 0,
    lanes: Annotated[int | None, typer.Option(help="From 1 to 8, of differing speed.")] = None,
    free_speed_kmh: Annotated[
        float | None, typer.Option(help="From 40 to 160.  [default: 105]")
    ] = None,
    flow_vph: Annotated[
        float | None, typer.Option(help="Demand on each lane. 60 is an empty night.")
    ] = None,
    bottleneck: Annotated[
        Literal["waves", "lane-drop", "blockage", "exit-lane"] | None,
        typer.Option(help="The cause of congestion.  [default: waves]"),
    ] = None,
    incident: Annotated[
        Literal["bottleneck", "closure"] | None,
        typer.Option(help="Stage one from minute 2 to minute 12 of each half hour."),
    ] = None,
    lane_speeds: Annotated[
        Path | None, typer.Option(help="Use these speeds: an .npz file, as [lane, cell, tick].")
    ] = None,
    scene: Annotated[
        Literal["exit_lane", "crash", "closure", "lane_drop", "free"] | None,
        typer.Option(help="Run this scene in SUMO. --seed selects its road and feed."),
    ] = None,
    lag_s: Annotated[float, typer.Option(help="Maximum lag of a reported speed.")] = 0.0,
    gps_m: Annotated[float, typer.Option(help="Standard deviation of a drift in position.")] = 0.0,
    upload_s: Annotated[float, typer.Option(help="A vehicle sends a batch this often.")] = 0.0,
    delay_s: Annotated[float, typer.Option(help="Delay from sending to arrival.")] = 0.0,
    detector_spacing_m: Annotated[
        float | None, typer.Option(help="Add fixed detectors this far apart.")
    ] = None,
    detector_interval_s: Annotated[float, typer.Option(help="Averaging time.")] = 30.0,
) -> None:
    """Simulate traffic and a feed of it, to files or onto Kafka."""
    from wavegrid.lab.simulator import SOME_FAULTS, Faults, Scenario, read_lane_speeds
    from wavegrid.lab.simulator import simulate as run
    from wavegrid.lab.simulator.files import write_scene, write_simulation
    from wavegrid.lab.simulator.scenario import EPISODE_S
    from wavegrid.lab.simulator.spoofing import with_spoofing
    from wavegrid.model.config.load import kafka_at, load_settings

    if [out, kafka, config].count(None) != 2:
        raise WavegridError("give one of --out DIR, --kafka HOST:PORT and --config FILE")
    if not 0 < len(segment) <= 200:
        raise WavegridError("--segment must be an id of 1 to 200 characters")
    if duration_s is not None and not duration_s > 0:
        raise WavegridError("--duration-s must be over 0")
    road_flags = (lanes, free_speed_kmh, bottleneck, incident, duration_s, free_flow)
    if lane_speeds and (not out or cell_m is None or any(road_flags)):
        raise WavegridError(
            "--lane-speeds is the whole road: give it --out, the file's --cell-m, and no flag "
            "for lanes, free speed, bottleneck, incident, duration or free flow"
        )
    if mid_road and not invent:
        raise WavegridError("--mid-road needs --invent")
    # Each field of a scenario has a flag of the same name.
    values = {field.name: context.params[field.name] for field in fields(Scenario)}
    values["cell_m"] = 10.0 if cell_m is None else cell_m
    values["duration_s"] = (duration_s or 1800.0) if out else EPISODE_S
    values["faults"] = SOME_FAULTS if faults else Faults()
    scenario = Scenario(**values)
    if invent:
        scenario = with_spoofing(scenario, invent, mid_road=mid_road)
    if scene:
        if (
            not out
            or lane_speeds
            or scenario != Scenario(duration_s=scenario.duration_s, seed=seed)
        ):
            raise WavegridError(
                "--scene is the whole road and feed: give only --out, --seed and --duration-s"
            )
        from wavegrid.lab.simulator.scenes import simulate_scene

        result = simulate_scene(scene, seed, duration_s=round(scenario.duration_s))
        write_scene(result, out)
        print(f"Wrote {len(result.probes):,} probes and the truth to {out}")
    elif out:
        from wavegrid.intake.files.guard import refuse_to_overwrite

        refuse_to_overwrite([lane_speeds], [out / "lanes.npz"])
        given = read_lane_speeds(lane_speeds, scenario.cell_m) if lane_speeds else None
        simulation = run(scenario, given)
        write_simulation(simulation, out)
        print(f"Wrote {len(simulation.probes):,} probes, their faults and the truth to {out}")
    elif config:
        settings = load_settings(config)
        _feed(settings.kafka, list(settings.segments), scenario, duration_s)
    else:
        _feed(kafka_at(kafka or ""), [scenario.segment(segment)], scenario, duration_s)


def _feed(
    kafka: "KafkaSettings",
    segments: "list[Segment]",
    scenario: "Scenario",
    duration_s: float | None,
) -> None:
    import math
    import signal
    import threading

    from wavegrid.broker.publish import ProbePublisher
    from wavegrid.lab.simulator.feed import feed

    if not segments:
        raise WavegridError("the configuration has no [[segments]] to feed")
    stop = threading.Event()
    with ProbePublisher(kafka) as publisher:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        print(f"Feeding {len(segments)} simulated segment(s). Ctrl-C stops.", flush=True)
        sent = feed(segments, scenario, publisher.send, stop, duration_s or math.inf)
    print(f"{sent:,} probes sent")
