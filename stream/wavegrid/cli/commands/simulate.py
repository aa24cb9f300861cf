"""`wavegrid simulate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wavegrid.errors import WavegridError

if TYPE_CHECKING:
    from wavegrid.config.kafka import KafkaSettings
    from wavegrid.config.segment import Segment
    from wavegrid.simulator import Scenario


def simulate(
    out: Annotated[Path | None, typer.Option(help="Write probes and truth to this folder.")] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Feed this broker at real time.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Feed every segment of this configuration at real time.")
    ] = None,
    segment: Annotated[str, typer.Option(help="The segment's id, with --kafka.")] = "simulated",
    length_m: Annotated[float, typer.Option(help="Of the road, unless --config says.")] = 2000.0,
    cell_m: Annotated[float, typer.Option(help="Of the truth's cells.")] = 10.0,
    duration_s: Annotated[
        float | None, typer.Option(help="By default 1800 to a folder, and endless to Kafka.")
    ] = None,
    wave_speed_kmh: Annotated[float, typer.Option(help="From -26 to -10.")] = -18.0,
    free_flow: Annotated[bool, typer.Option("--free-flow", help="No congestion.")] = False,
    share: Annotated[float, typer.Option(help="Of vehicles that report: 0.05 is 5%.")] = 0.05,
    interval_s: Annotated[float, typer.Option(help="Between a vehicle's reports.")] = 1.0,
    noise_kmh: Annotated[float, typer.Option(help="Standard deviation, in speed.")] = 1.0,
    noise_m: Annotated[float, typer.Option(help="Standard deviation, in position.")] = 0.5,
    faults: Annotated[bool, typer.Option("--faults", help="Add faults of every kind.")] = False,
    seed: Annotated[int, typer.Option(help="The same seed gives the same traffic.")] = 0,
) -> None:
    """Simulate stop-and-go traffic, to files or onto Kafka."""
    from wavegrid.config.load import kafka_at, load_settings
    from wavegrid.simulator import SOME_FAULTS, Faults, Scenario
    from wavegrid.simulator import simulate as run
    from wavegrid.simulator.feed import EPISODE_S

    if [out, kafka, config].count(None) != 2:
        raise WavegridError("give one of --out DIR, --kafka HOST:PORT and --config FILE")
    if not 0 < len(segment) <= 200:
        raise WavegridError("--segment must be an id of 1 to 200 characters")
    if duration_s is not None and not duration_s > 0:
        raise WavegridError("--duration-s must be over 0")
    scenario = Scenario(
        length_m=length_m,
        cell_m=cell_m,
        duration_s=(duration_s or 1800.0) if out else EPISODE_S,
        wave_speed_kmh=wave_speed_kmh,
        free_flow=free_flow,
        share=share,
        interval_s=interval_s,
        noise_kmh=noise_kmh,
        noise_m=noise_m,
        seed=seed,
        faults=SOME_FAULTS if faults else Faults(),
    )
    if out:
        from wavegrid.simulator.files import write_simulation

        simulation = run(scenario)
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

    from wavegrid.kafka.publish import ProbePublisher
    from wavegrid.simulator.feed import feed

    if not segments:
        raise WavegridError("the configuration has no [[segments]] to feed")
    stop = threading.Event()
    with ProbePublisher(kafka) as publisher:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        print(f"Feeding {len(segments)} simulated segment(s). Ctrl-C stops.", flush=True)
        sent = feed(segments, scenario, publisher.send, stop, duration_s or math.inf)
    print(f"{sent:,} probes sent")
