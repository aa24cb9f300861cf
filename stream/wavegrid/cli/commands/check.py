from itertools import chain
from pathlib import Path
from typing import Annotated

import typer


def check(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The TOML configuration.")],
    connect: Annotated[bool, typer.Option(help="Also try the broker and its topics.")] = True,
) -> None:
    """Check a configuration, its secrets and its connection. Changes nothing."""
    from wavegrid.broker.check import check_cluster
    from wavegrid.consumers.notify.webhook import check_notify
    from wavegrid.intake.records.registry.client import RegistryClient
    from wavegrid.model.config.load import load_settings
    from wavegrid.model.errors import WavegridError
    from wavegrid.service.check import check_corridors, check_incidents, check_settings
    from wavegrid.service.metrics import Metrics
    from wavegrid.service.run import build_stages

    settings = load_settings(config)
    both = settings.ingest is not None
    stages = build_stages(settings, ["ingest", "serve"] if both else ["serve"], Metrics())
    length_km = sum(segment.length_m for segment in settings.segments) / 1000
    print(f"ok: {config} has {len(settings.segments)} segment(s), {length_km:.1f} km in all")
    for line in check_corridors(settings, connect=connect):
        print(line)
    if connect and settings.ingest and settings.ingest.registry:
        print(f"ok: {RegistryClient(settings.ingest.registry).check()}")
    errors = []
    for level, text in chain(
        check_settings(settings),
        check_notify(settings),
        check_cluster(settings, stages) if connect else (),
        check_incidents(settings) if connect else (),
    ):
        print(f"{level}: {text}")
        errors += [text] * (level == "error")
    if errors:
        raise WavegridError(errors[0] + f" (and {len(errors) - 1} more)" * (len(errors) > 1))
