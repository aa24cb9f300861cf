from pathlib import Path
from typing import Annotated

import typer


def serve(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The TOML configuration.")],
    workers: Annotated[
        int, typer.Option(min=1, max=256, help="Processes that share the segments.")
    ] = 1,
    ingest: Annotated[
        bool, typer.Option(help="Also run the configuration's [ingest] stage, if it has one.")
    ] = True,
    history_from: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="First learn the usual traffic from this archive."),
    ] = None,
) -> None:
    """Read probes from Kafka, and publish maps, anomalies, queues and incidents until stopped."""
    from wavegrid.model.config.load import load_settings
    from wavegrid.service.run import run_service

    settings = load_settings(config)
    both = ingest and settings.ingest is not None
    histories = None
    if history_from:
        from wavegrid.lab.archived_history import histories_from_archive

        histories = histories_from_archive(history_from, settings)
    run_service(
        settings, ["ingest", "serve"] if both else ["serve"], workers=workers, histories=histories
    )
